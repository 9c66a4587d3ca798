# The relay. docs/relay.md says how to run it.
services:
  relay:
    build: .
    restart: unless-stopped
    environment:
      PK_PSK: ${PK_PSK:?set it to the Psk of your configuration}
      PK_SIGN_PK: ${PK_SIGN_PK:?set it to the SignPk of your configuration}
      # The address at which the reverse proxy serves the page, such as https://pk.example.org/. Links name it.
      PK_PUBLIC_URL: ${PK_PUBLIC_URL:-}
    ports:
      - '8075:8075'
      # The page, for a reverse proxy on this machine that does TLS.
      - '127.0.0.1:8076:8076'
    volumes:
      - data:/data
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']

volumes:
  data:
