// What a relay says of itself, to a program and to its metrics.
export interface RelayStatus {
  /** Authenticated connections. */
  clients: number;
  /** Connections that have not yet authenticated. */
  strangers: number;
  clips: number;
  /** Held by the store. */
  bytes: number;
  /** Pullers that wait for a stream. */
  waiting: number;
  streams: number;
}
