# Every command's flags, and the keys of a YAML job. One that takes a value ends in =.
run: >-
  -k= -z= --metric= --effort= --scales= --scales-from= -p= --target= --categorical= --input= -o=
  --output= --overwrite --append --size= --epsilon= --memory= --exact --keep= --seed= --window=
  --timezone= --allowed-lateness= --early-every= --watch --stop-when-idle= --schema=
  --schema-registry= --runner= --shards= --columns= --weight-column= --time-column= --key-column=
  --time-format= --missing= --format= --delimiter= --decimal= --encoding= --header-line= --table=
  --metadata=
cluster: >-
  -k= -z= --metric= --effort= --scales= --scales-from= --input= -o= --output= --overwrite --append
  --size= --epsilon= --memory= --exact --keep= --seed= --window= --timezone= --allowed-lateness=
  --early-every= --watch --stop-when-idle= --schema= --schema-registry= --runner= --shards=
  --columns= --weight-column= --time-column= --key-column= --time-format= --missing= --format=
  --delimiter= --decimal= --encoding= --header-line= --table= --metadata=
embed: >-
  -p= --target= --categorical= --input= -o= --output= --overwrite --append --size= --epsilon=
  --memory= --exact --keep= --seed= --window= --timezone= --allowed-lateness= --early-every=
  --watch --stop-when-idle= --schema= --schema-registry= --runner= --shards= --columns=
  --weight-column= --time-column= --key-column= --time-format= --missing= --format= --delimiter=
  --decimal= --encoding= --header-line= --table= --metadata=
inspect: >-
  --from= --to= --key= --timezone= --s3_access_key_id= --s3_secret_access_key= --s3_session_token=
  --s3_endpoint_url= --s3_region_name= --s3_verify= --s3_api_version= --project=
  --impersonate_service_account= --azure_connection_string= --azure_managed_identity_client_id=
  --blob_service_endpoint= --hdfs_host= --hdfs_port= --hdfs_user= --s3_disable_ssl --no_auth
  --hdfs_full_urls --json
export: >-
  --from= --to= --key= --timezone= --size= --half-life= --s3_access_key_id=
  --s3_secret_access_key= --s3_session_token= --s3_endpoint_url= --s3_region_name= --s3_verify=
  --s3_api_version= --project= --impersonate_service_account= --azure_connection_string=
  --azure_managed_identity_client_id= --blob_service_endpoint= --hdfs_host= --hdfs_port=
  --hdfs_user= --s3_disable_ssl --no_auth --hdfs_full_urls -o= --output=
merge: >-
  --from= --to= --key= --timezone= --size= --half-life= --s3_access_key_id=
  --s3_secret_access_key= --s3_session_token= --s3_endpoint_url= --s3_region_name= --s3_verify=
  --s3_api_version= --project= --impersonate_service_account= --azure_connection_string=
  --azure_managed_identity_client_id= --blob_service_endpoint= --hdfs_host= --hdfs_port=
  --hdfs_user= --s3_disable_ssl --no_auth --hdfs_full_urls -o= --output= --window= --every=
  --effort= --overwrite
centers: >-
  --from= --to= --key= --timezone= --size= --half-life= --s3_access_key_id=
  --s3_secret_access_key= --s3_session_token= --s3_endpoint_url= --s3_region_name= --s3_verify=
  --s3_api_version= --project= --impersonate_service_account= --azure_connection_string=
  --azure_managed_identity_client_id= --blob_service_endpoint= --hdfs_host= --hdfs_port=
  --hdfs_user= --s3_disable_ssl --no_auth --hdfs_full_urls -k= --effort= --json -o= --output=
regress: >-
  --from= --to= --key= --timezone= --size= --half-life= --s3_access_key_id=
  --s3_secret_access_key= --s3_session_token= --s3_endpoint_url= --s3_region_name= --s3_verify=
  --s3_api_version= --project= --impersonate_service_account= --azure_connection_string=
  --azure_managed_identity_client_id= --blob_service_endpoint= --hdfs_host= --hdfs_port=
  --hdfs_user= --s3_disable_ssl --no_auth --hdfs_full_urls --quantile= --columns= --no-intercept
  --by-key --refine= --json --weight-column= --time-column= --key-column= --time-format=
  --missing= --format= --delimiter= --decimal= --encoding= --header-line= --table= --metadata=
predict: >-
  --from= --to= --key= --timezone= --size= --half-life= --s3_access_key_id=
  --s3_secret_access_key= --s3_session_token= --s3_endpoint_url= --s3_region_name= --s3_verify=
  --s3_api_version= --project= --impersonate_service_account= --azure_connection_string=
  --azure_managed_identity_client_id= --blob_service_endpoint= --hdfs_host= --hdfs_port=
  --hdfs_user= --s3_disable_ssl --no_auth --hdfs_full_urls -o= --output= --carry= --quantile=
  --columns= --no-intercept --by-key --key-column= --missing= --format= --delimiter= --decimal=
  --encoding= --header-line= --table= --metadata=
assign: >-
  --from= --to= --key= --timezone= --size= --half-life= --s3_access_key_id=
  --s3_secret_access_key= --s3_session_token= --s3_endpoint_url= --s3_region_name= --s3_verify=
  --s3_api_version= --project= --impersonate_service_account= --azure_connection_string=
  --azure_managed_identity_client_id= --blob_service_endpoint= --hdfs_host= --hdfs_port=
  --hdfs_user= --s3_disable_ssl --no_auth --hdfs_full_urls -o= --output= -k= --effort= --carry=
  --columns= --missing= --format= --delimiter= --decimal= --encoding= --header-line= --table=
  --metadata=
verify: >-
  --from= --to= --key= --timezone= --size= --s3_access_key_id= --s3_secret_access_key=
  --s3_session_token= --s3_endpoint_url= --s3_region_name= --s3_verify= --s3_api_version=
  --project= --impersonate_service_account= --azure_connection_string=
  --azure_managed_identity_client_id= --blob_service_endpoint= --hdfs_host= --hdfs_port=
  --hdfs_user= --s3_disable_ssl --no_auth --hdfs_full_urls --epsilon= --seed= --json --columns=
  --weight-column= --time-column= --key-column= --time-format= --missing= --format= --delimiter=
  --decimal= --encoding= --header-line= --table= --metadata=
drift: >-
  --from= --to= --key= --timezone= --size= --s3_access_key_id= --s3_secret_access_key=
  --s3_session_token= --s3_endpoint_url= --s3_region_name= --s3_verify= --s3_api_version=
  --project= --impersonate_service_account= --azure_connection_string=
  --azure_managed_identity_client_id= --blob_service_endpoint= --hdfs_host= --hdfs_port=
  --hdfs_user= --s3_disable_ssl --no_auth --hdfs_full_urls -k= --json
report: >-
  --from= --to= --key= --timezone= --size= --s3_access_key_id= --s3_secret_access_key=
  --s3_session_token= --s3_endpoint_url= --s3_region_name= --s3_verify= --s3_api_version=
  --project= --impersonate_service_account= --azure_connection_string=
  --azure_managed_identity_client_id= --blob_service_endpoint= --hdfs_host= --hdfs_port=
  --hdfs_user= --s3_disable_ssl --no_auth --hdfs_full_urls -o= --output= -k= --title=
stop: >-
  --flink_master= --flink-master= --savepoints=
replay: >-
  --batch= --rate= --columns= --weight-column= --time-column= --key-column= --time-format=
  --missing= --format= --delimiter= --decimal= --encoding= --header-line= --table= --metadata=
job keys: >-
  k= z= metric= effort= scales= scales_from= p= target= categorical= input= o= output= overwrite
  append size= epsilon= memory= exact keep= seed= window= timezone= allowed_lateness= early_every=
  watch stop_when_idle= schema= schema_registry= runner= shards= columns= weight_column=
  time_column= key_column= time_format= missing= format= delimiter= decimal= encoding=
  header_line= table= metadata= inputs=
