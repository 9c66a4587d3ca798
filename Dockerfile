# The relay. docs/relay.md says how to run it.
ARG BASE=docker.io/library/node:24-bookworm-slim

FROM $BASE AS build
WORKDIR /opt/pk
COPY . .
RUN npm ci --ignore-scripts --no-audit --no-fund \
 && node scripts/build.js \
 && npm prune --omit=dev --ignore-scripts --no-audit --no-fund

FROM $BASE
COPY --from=build /opt/pk/node_modules /opt/pk/node_modules
COPY --from=build /opt/pk/dist /opt/pk/dist
COPY --from=build /opt/pk/package.json /opt/pk/LICENSE /opt/pk/
RUN ln -s /opt/pk/dist/pk.cjs /usr/local/bin/pk && install -d -o 10001 -g 10001 -m 700 /data
USER 10001:10001
ENV HOME=/data
VOLUME /data
EXPOSE 8075 8076
HEALTHCHECK CMD ["node", "-e", "net.connect(8075, '127.0.0.1', () => process.exit())"]
ENTRYPOINT ["pk", "server", "-listen", "0.0.0.0:8075", "-datadir", "/data/relay"]
CMD ["-http", "0.0.0.0:8076"]
