FROM python:3.13-slim AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY migrations migrations
COPY app app
RUN python -m venv /opt/pollrelay \
    && /opt/pollrelay/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.13-slim
# The embedded Postgres needs its user to have a name.
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /data pollrelay \
    && install -d -o pollrelay -g pollrelay -m 0700 /data
COPY --from=build /opt/pollrelay /opt/pollrelay
ENV PATH=/opt/pollrelay/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    POLLRELAY_DATA_DIR=/data
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["pollrelay"]
CMD ["serve", "--host", "0.0.0.0"]
