# The worker image for Dataflow (--sdk_container_image) and Flink (--environment_config).
# Both versions must be those of the machine that launches the job; `make image` passes them.
ARG BEAM_VERSION=2.78.0
ARG PYTHON_VERSION=3.11
FROM apache/beam_python${PYTHON_VERSION}_sdk:${BEAM_VERSION}
ARG BEAM_VERSION

COPY . /tmp/corestream
RUN pip install --no-cache-dir "apache-beam==${BEAM_VERSION}" "/tmp/corestream[gcp,s3]" \
    && rm -r /tmp/corestream

# Workers on the same kind of processor as the builder then start without compiling.
RUN python -m corestream.coresets.warm_up

# A worker runs a bundle on each core already, so more threads would only compete.
ENV OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1
