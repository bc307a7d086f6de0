# Both commands, with the curve kernel, for a plain user. See docs/using/installing.md.
# BASE is any image of Debian 12 or later.
ARG BASE=debian:bookworm-slim

FROM ${BASE} AS python
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates python3 \
    && rm -rf /var/lib/apt/lists/*

FROM python AS build
RUN apt-get update \
    && apt-get install --yes --no-install-recommends gcc libc6-dev python3-dev python3-venv
ARG EXTRAS=http,postgres
WORKDIR /source
COPY pyproject.toml README.md build_kernel.py ./
COPY dsh_psi dsh_psi
COPY client client
COPY server server
# An installation goes on without the kernel if it cannot be built, but an image must have it.
RUN python3 -m venv /opt/dsh-psi \
    && /opt/dsh-psi/bin/pip install --no-cache-dir ".[${EXTRAS}]" \
    && /opt/dsh-psi/bin/python -I -c "import dsh_psi.curve.compiled"

FROM python
COPY --from=build /opt/dsh-psi /opt/dsh-psi
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /data dsh-psi \
    && install --directory --owner dsh-psi --group dsh-psi --mode 700 /data
ENV PATH=/opt/dsh-psi/bin:/usr/local/bin:/usr/bin:/bin HOME=/data
# By number, so that an orchestrator can see that it is not root.
USER 10001:10001
WORKDIR /data
# The home folder, and so the place of the default budgets and of the client's cache.
VOLUME /data
EXPOSE 50051 8051
CMD ["dsh-psi-server", "--help"]
