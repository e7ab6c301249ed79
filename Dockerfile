# docs/clusters.md shows how to run this image, and docker/check builds and tests it.
ARG BASE=debian:13-slim
FROM ${BASE}

# The compiler stays, for the forms of a case that compile_forms.py does not foresee.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates gcc libc6-dev python3-dev python3-venv \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/* /usr/lib/*/libpython3*.a /usr/lib/python3*/config-*/*.a \
        /usr/bin/*lto-dump* /usr/share/locale/* \
    && useradd --create-home --uid 1000 dememo \
    && install -d -m 1777 /data

ENV PATH=/opt/dememo/bin:$PATH \
    XDG_CACHE_HOME=/opt/dememo/cache \
    MPLCONFIGDIR=/opt/dememo/cache/matplotlib \
    LANG=C.UTF-8

# The dependencies come first, so that a change to the source does not install them again.
# Behind a proxy with its own certificate: --secret id=ca,src=FILE
ARG PIP_INDEX_URL
COPY pyproject.toml /tmp/source/
RUN --mount=type=secret,id=ca \
    if [ -s /run/secrets/ca ]; then export PIP_CERT=/run/secrets/ca; fi \
    && python3 -m venv /opt/dememo \
    && python -c 'import tomllib; t = tomllib.load(open("/tmp/source/pyproject.toml", "rb")); \
p = t["project"]; print(*p["dependencies"], *p["optional-dependencies"]["wheel"], \
*t["build-system"]["requires"], sep="\n")' >/tmp/source/requirements.txt \
    && pip install --no-cache-dir -r /tmp/source/requirements.txt \
    && find /opt/dememo/lib/python3*/site-packages/scipy \
        /opt/dememo/lib/python3*/site-packages/matplotlib -name tests -prune -exec rm -r {} +

COPY . /tmp/source/
RUN pip install --no-cache-dir --no-index --no-build-isolation "/tmp/source[wheel]" \
    && install -m 755 /tmp/source/docker/entrypoint /opt/dememo/bin/entrypoint \
    && python /tmp/source/docker/compile_forms.py \
    && rm -r /tmp/source /opt/dememo/cache/dememo/*.o \
    && chmod -R a+rX /opt/dememo/cache

USER 1000:1000
WORKDIR /data
ENTRYPOINT ["/opt/dememo/bin/entrypoint"]
