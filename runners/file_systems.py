"""Beam's flags for its file systems, such as `--s3_endpoint_url`. Imports Beam only when used."""

import logging
from collections.abc import Sequence

FILE_SYSTEM_FLAGS = (
    "s3_access_key_id",
    "s3_secret_access_key",
    "s3_session_token",
    "s3_endpoint_url",
    "s3_region_name",
    "s3_verify",
    "s3_api_version",
    "project",
    "impersonate_service_account",
    "azure_connection_string",
    "azure_managed_identity_client_id",
    "blob_service_endpoint",
    "hdfs_host",
    "hdfs_port",
    "hdfs_user",
)
FILE_SYSTEM_SWITCHES = ("s3_disable_ssl", "no_auth", "hdfs_full_urls")


def use_flags(beam_flags: Sequence[str]) -> None:
    """Hands Beam's flags to its file systems.

    Call this before a remote path is first listed or opened, or the flags are ignored there.
    """
    logging.disable(logging.WARNING)  # Beam warns of each connector that is not installed
    try:
        from apache_beam.io.filesystems import FileSystems
        from apache_beam.options.pipeline_options import PipelineOptions

        from .flags import parse_flags
    finally:
        logging.disable(logging.NOTSET)

    parse_flags(beam_flags)  # a bad value would make Beam exit
    FileSystems.set_options(PipelineOptions(list(beam_flags)))
