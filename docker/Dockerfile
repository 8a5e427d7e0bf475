# Build from the repository's root: docker build -f docker/Dockerfile -t kalrx .

FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml README.md LICENSE ./
COPY receiver receiver
COPY server server
COPY clients clients
RUN python3 -m venv /opt/kalrx \
    && /opt/kalrx/bin/pip install --no-cache-dir ".[nats,zmq]" \
    && /opt/kalrx/bin/pip uninstall --yes pip setuptools \
    && find /opt/kalrx -type d -name tests -prune -exec rm -r {} +
RUN apt-get update && apt-get install --yes --no-install-recommends g++ libsoapysdr-dev \
    && mkdir /opt/kalrx/radios \
    && c++ receiver/kalrx/radio/demo.cpp -std=c++17 -O2 -shared -fPIC -o /opt/kalrx/radios/demo.so -lSoapySDR

FROM python:3.11-slim-bookworm
RUN apt-get update && apt-get install --yes --no-install-recommends libsoapysdr0.8 \
    soapysdr0.8-module-airspy soapysdr0.8-module-bladerf soapysdr0.8-module-hackrf \
    soapysdr0.8-module-lms7 soapysdr0.8-module-rtlsdr \
    && rm -r /var/lib/apt/lists/*
COPY --from=build /opt/kalrx /opt/kalrx
# numba reads its cache only from a folder that it can write.
RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin kalrx \
    && install -d -o kalrx /var/lib/kalrx /var/cache/kalrx
USER 10001
ENV PATH=/opt/kalrx/bin:/usr/local/bin:/usr/bin:/bin \
    NUMBA_CACHE_DIR=/var/cache/kalrx \
    SOAPY_SDR_PLUGIN_PATH=/opt/kalrx/radios \
    KALRX_HOST=0.0.0.0 \
    KALRX_PORT=8000 \
    KALRX_STATE=/var/lib/kalrx
# Compiled here, not in the first stage, because the cache is tied to the sources' time stamps.
RUN python3 -c "from kalrx_server.work.engine import warm_up; warm_up()"
VOLUME /var/lib/kalrx
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=180s CMD ["python3", "-c", \
    "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ['KALRX_PORT'])); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["kalrx"]
CMD ["serve"]
