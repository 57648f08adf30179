#!/bin/sh
# Summarises the new files in posts/, and brings the model, the counts and the report up to date.
set -e
# The table that `cluster` prints is of the new week alone, and has other labels than the model.
corestream cluster posts --metric cosine -k 6 --size 1500 --keep id,text \
    --time-column created --window 1w --timezone UTC -o weeks --append > /dev/null
status=0
corestream track weeks --model topics.model --groups 2 -o counts.csv --fail-on appeared || status=$?
corestream report weeks --model topics.model -o report.html
exit $status
