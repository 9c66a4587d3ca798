// What a program can do with a link alone.
import {
  abortable,
  iterate,
  toPieces,
  whole,
  type Content,
  type Receive,
  type WholeOptions,
} from '../../client/client.js';
import type { CopyResult } from '../../client/clips/draft.js';
import { Holder, type FetchOptions, type UploadOptions } from '../../client/links/holder.js';
import { outsiderWith, type LinkOrCode, type Network } from './outsider.js';

export interface ReceiveOptions extends FetchOptions, Network {
  password?: string;
}

const fetching =
  (ticket: LinkOrCode, options: ReceiveOptions): Receive =>
  async (sink) => {
    const { surroundings, address } = await outsiderWith(ticket, options, options.signal);
    const holder = new Holder(surroundings, address);
    holder.usePassword(options.password);
    await holder.fetch(() => sink, options);
  };

/** Returns the clip of a link, or of `{ address, code }`. It needs no configuration. */
export function receive(link: LinkOrCode, options: ReceiveOptions & WholeOptions = {}): Promise<Uint8Array> {
  return whole(fetching(link, options), options);
}

/** As `receive`, in verified pieces and flat memory. */
export function receiveStream(link: LinkOrCode, options: ReceiveOptions = {}): AsyncIterable<Uint8Array> {
  return iterate(fetching(link, options), options);
}

/** Answers a request. It needs no configuration, and resolves once the relay has stored the content. */
export async function sendTo(
  link: string,
  content: Content,
  options: UploadOptions & Network = {},
): Promise<CopyResult> {
  const { surroundings, address } = await outsiderWith(link, options);
  return abortable(new Holder(surroundings, address).upload(toPieces(content), options), options);
}
