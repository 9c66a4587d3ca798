// What a page and the download worker say to each other. Each holds a lock while it works, and so learns of the other's end.

/** Posted to the worker, with a port for all that follows. Any other message only keeps the worker running. */
export interface Offer {
  id: string;
  name: string;
  size?: number;
}

/** `more` says that the browser has taken all that came before. The page answers with bytes, or with `end`. */
export type FromWorker = 'ready' | 'more' | 'ended' | 'cancelled';
export type FromPage = Uint8Array<ArrayBuffer> | 'end';

export const lockOf = (side: 'page' | 'worker', id: string): string => `pk download ${side} ${id}`;

/** A browser stops a worker that has had no event for 30 s, although it is still serving a download. */
export const KEEP_ALIVE = 5000;
