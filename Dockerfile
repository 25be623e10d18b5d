# One image for every service (`serve SERVICE`), the bus (`nats-server`) and the other commands.
# The base has to be Debian 12 or later, with Node.js and its headers under /usr/local.
ARG NODE_IMAGE=node:24-trixie-slim

# Only the manifests, so that a change to the sources does not install the dependencies again.
FROM ${NODE_IMAGE} AS manifests
COPY . /source
RUN cd /source && mkdir /manifests \
  && find . -name package.json -o -name 'pnpm-*.yaml' | xargs cp --parents -t /manifests

FROM ${NODE_IMAGE} AS build
ARG PNPM_VERSION=10.34.9
RUN apt-get update -qq \
  && apt-get install -y -qq --no-install-recommends g++ make python3 \
  && npm install --global --no-audit --no-fund pnpm@${PNPM_VERSION}
ENV CI=true CXXFLAGS=-w npm_config_nodedir=/usr/local
COPY --from=manifests /manifests /opt/caravan
COPY --from=manifests /manifests /source
WORKDIR /source
RUN install="pnpm install --frozen-lockfile --ignore-scripts" \
  && $install \
  && cd /opt/caravan && $install --prod --filter caravan-dtn \
  && npm run --silent --prefix node_modules/pkcs11js build \
  && node -e "require('pkcs11js')"
COPY . .
RUN node deploy/local/generate.js && node deploy/local/build.js && cp -r dist /opt/caravan/
# Debian 13's nats-server, also on Debian 12, whose own cannot flush each write.
RUN CARAVAN_CACHE=/unpacked node /opt/caravan/dist/caravan.js doctor --fix \
  && install -D -t /nats/usr/local/bin "$(find /unpacked -type f -name nats-server -perm /111)" \
  && install -D -m 644 -t /nats/usr/share/doc/nats-server /unpacked/root/usr/share/doc/nats-server/copyright \
  && /nats/usr/local/bin/nats-server --version | grep -vF ' v2.9.'

FROM ${NODE_IMAGE}
# A new volume takes the owner of the folder that it is mounted on, so each such folder is here.
RUN apt-get update -qq \
  && apt-get install -y -qq --no-install-recommends libsofthsm2 \
  && rm -rf /var/lib/apt/lists/* \
  && ln -s /opt/caravan/dist/caravan.js /usr/local/bin/caravan \
  && install -d -o 1000 -g 1000 /var/lib/caravan /var/lib/caravan/credentials \
  && cd /var/lib/caravan/credentials \
  && install -d -o 1000 -g 1000 -m 700 ../nats \
    authority operator nats cla security keys custody routing gateway
COPY --from=build /nats /
COPY --from=build /opt/caravan/node_modules /opt/caravan/node_modules
COPY deploy/image/caravan-probe /usr/local/bin/
COPY package.json LICENSE /opt/caravan/
COPY --from=build /source/dist /opt/caravan/dist
ENV CARAVAN_HEALTH=0.0.0.0:8080
USER 1000:1000
WORKDIR /var/lib/caravan
ENTRYPOINT ["caravan"]
CMD ["--help"]
