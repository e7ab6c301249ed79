# docs/clusters.md shows how to run this image, and docker/check builds and tests it.
ARG BASE=debian:13-slim
ARG MICROMAMBA=mambaorg/micromamba:2
FROM ${MICROMAMBA} AS micromamba
FROM ${BASE}

RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends ca-certificates \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 dememo \
    && install -d -m 1777 /data
COPY --from=micromamba /bin/micromamba /usr/local/bin/micromamba

# The dependencies come first, so that a change to the source does not install them again.
# The compiler stays, for the forms of a case that compile_forms.py does not foresee. What only
# C++, Objective-C or a C library's locales would need is removed.
# Behind a proxy with its own certificate: --secret id=ca,src=FILE
COPY environment.yml /tmp/source/
RUN --mount=type=secret,id=ca \
    if [ -s /run/secrets/ca ]; then export MAMBA_SSL_VERIFY=/run/secrets/ca; fi \
    && HOME=/tmp/conda micromamba create -q -y -r /tmp/conda -p /opt/dememo \
        -f /tmp/source/environment.yml \
    && cd /opt/dememo \
    && rm -rf /tmp/conda include/boost share/doc share/man libexec/gcc/*/*/cc1obj* \
        lib/gcc/*/*/libstdc++*.a lib/gcc/*/*/lib*san.a ./*/sysroot/usr/lib/locale \
        ./*/sysroot/lib64/locale \
    && find lib/python3*/site-packages/scipy -name tests -prune -exec rm -r {} +

ENV PATH=/opt/dememo/bin:$PATH \
    CONDA_PREFIX=/opt/dememo \
    PYTHONNOUSERSITE=1 \
    XDG_CACHE_HOME=/opt/dememo/cache \
    MPLCONFIGDIR=/opt/dememo/cache/matplotlib \
    LANG=C.UTF-8

ARG PIP_INDEX_URL
COPY pyproject.toml /tmp/source/
RUN --mount=type=secret,id=ca \
    if [ -s /run/secrets/ca ]; then export PIP_CERT=/run/secrets/ca; fi \
    && python -c 'import tomllib; t = tomllib.load(open("/tmp/source/pyproject.toml", "rb")); \
print(*t["project"]["dependencies"], *t["project"]["optional-dependencies"]["modflow"], \
*t["build-system"]["requires"], sep="\n")' \
        >/tmp/source/requirements.txt \
    && pip install --no-cache-dir -r /tmp/source/requirements.txt

COPY . /tmp/source/
RUN pip install --no-cache-dir --no-index --no-build-isolation /tmp/source \
    && install -m 755 /tmp/source/docker/entrypoint /opt/dememo/bin/entrypoint \
    && python /tmp/source/docker/compile_forms.py \
    && rm -r /tmp/source /opt/dememo/cache/dememo/*.o \
    && chmod -R a+rX /opt/dememo/cache

USER 1000:1000
WORKDIR /data
ENTRYPOINT ["/opt/dememo/bin/entrypoint"]
