# From the top of the checkout: docker build -f deploy/Dockerfile -t spcacd-dask .
FROM python:3.12-slim

COPY pyproject.toml README.md LICENSE /opt/source/
COPY spcacd_dask /opt/source/spcacd_dask
# Bytecode is compiled now, because the user below cannot write it.
RUN python -m pip install --no-cache-dir --compile "/opt/source[s3]"

COPY --chmod=755 deploy/spcacd-retry /usr/local/bin/
COPY deploy/dask/worker.yaml /etc/dask/worker.yaml
RUN useradd --uid 1000 --create-home spcacd && install -d -m 1777 /var/cache/spcacd /data
# The install has compiled the usual kernels, for this model of processor. Numba keeps any others here.
# Any user id may write, as some platforms choose their own.
ENV NUMBA_CACHE_DIR=/var/cache/spcacd
USER 1000
WORKDIR /data

CMD ["spcacd", "--help"]
