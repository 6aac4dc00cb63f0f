# From the top of the checkout: docker build -f deploy/Dockerfile -t tedd .
FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY Cargo.toml Cargo.lock build.rs ./
COPY benches benches
COPY proto proto
COPY src src
RUN cargo install --locked --path . --root /out && install -d /out/state

FROM debian:bookworm-slim
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/bin/tedd /usr/bin/tedd
COPY --from=build --chown=9761:9761 /out/state /var/lib/tedd
COPY deploy/tedd.toml /etc/tedd/tedd.toml
USER 9761:9761
VOLUME /var/lib/tedd
EXPOSE 50061 9761
ENTRYPOINT ["tedd"]
CMD ["serve", "--config", "/etc/tedd/tedd.toml"]
