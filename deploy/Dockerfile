# From the top of the checkout: docker build -f deploy/Dockerfile -t spcacd-dask .
FROM python:3.12-slim

COPY pyproject.toml README.md LICENSE /opt/source/
COPY spcacd_dask /opt/source/spcacd_dask
# Bytecode is compiled now, because the user below cannot write it.
RUN python -m pip install --no-cache-dir --compile "/opt/source[s3]"

COPY --chmod=755 deploy/spcacd-retry /usr/local/bin/
COPY deploy/dask/worker.yaml /etc/dask/worker.yaml
RUN useradd --uid 1000 --create-home spcacd && install -d -m 1777 /var/cache/spcacd /data
# Numba keeps compiled kernels here. Any user id may write, as some platforms choose their own.
ENV NUMBA_CACHE_DIR=/var/cache/spcacd
USER 1000
WORKDIR /data

# Fills the kernel cache. On another model of processor, the first run compiles again.
RUN spcacd generate -o warm/g.zarr --nodes 5000 -k 3 --edges warm/g.tsv \
    && spcacd fit warm/g.tsv -k 3 -o warm/out \
    && spcacd fit warm/g.tsv --resolution 1 -o warm/other && rm -r warm \
    && chmod -R a+rwX "$NUMBA_CACHE_DIR"/*

CMD ["spcacd", "--help"]
