export interface NatsSettings {
  /** As `host:port`. */
  servers: string[];
  /** Without a password, it is a token. */
  user?: string;
  password?: string;
  /** The path of a `.creds` file. */
  credentials?: string;
  /** Set if TLS is required. The fields are paths. */
  tls?: { caFile?: string; certFile?: string; keyFile?: string };
  replicas: number;
  /** Of the streams' names and of all subjects. */
  prefix: string;
}
