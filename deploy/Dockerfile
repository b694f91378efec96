# One image for the centre and for nodes. From the top of the repository:
#     docker build -f deploy/Dockerfile -t sscd .
# Debian 13, because the librtlsdr of Debian 12 does not know the RTL-SDR Blog V4.
FROM python:3.11-slim-trixie

# Without --no-install-recommends, SoapySDR brings drivers that search the network.
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        libsoapysdr0.8 soapysdr0.8-module-rtlsdr libfftw3-single3 \
    && grep -q "Blog V4" /usr/lib/*/librtlsdr.so.0 \
    && rm -rf /var/lib/apt/lists/*

RUN --mount=type=bind,target=/source pip install --no-cache-dir /source

RUN useradd --system --uid 999 --create-home --home-dir /var/lib/sscd sscd
USER sscd
WORKDIR /var/lib/sscd
EXPOSE 5750 5751
CMD ["sscd-fusion", "--config", "/etc/sscd/lab.yaml", "--headless"]
