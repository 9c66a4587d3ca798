// Links as programs see them, for a machine of the group.
import {
  abortable,
  iterate,
  toPieces,
  whole,
  type Content,
  type Receive,
  type WholeOptions,
} from './client.js';
import type { ClipInfo } from './clips/info.js';
import type { CallOptions, Context } from './context.js';
import { uploadsOf, type InboxOptions } from './links/inbox.js';
import { deleteLink, links, type LinkInfo, type LinksOptions } from './links/list.js';
import {
  request,
  send,
  type BaseOf,
  type MadeLink,
  type RequestOptions,
  type SendOptions,
} from './links/make.js';

/** What an outsider has sent. It leaves the relay once it has been read to its end. Its name is not safe as a path. */
export interface Upload extends ClipInfo {
  bytes(options?: CallOptions & WholeOptions): Promise<Uint8Array>;
  stream(options?: CallOptions): AsyncIterable<Uint8Array>;
}

export interface LinkClient {
  /** Stores a clip for whoever has the link. With `wait`, it resolves once that has been fetched whole. */
  send(content: Content, options?: SendOptions): Promise<MadeLink & { size: number }>;
  /** Makes a link by which anyone can send to the group. */
  request(options?: RequestOptions): Promise<MadeLink & { maxBytes: number }>;
  /** What is waiting at a request, oldest first. It fails with `empty` if nothing is. `link` may also be its id. */
  receive(link: string, options?: InboxOptions): Promise<Upload[]>;
  /** The group's open links, newest first. */
  links(options?: LinksOptions): Promise<LinkInfo[]>;
  /** Ends a link, and deletes what it holds. `link` may also be its id. */
  deleteLink(link: string, options?: CallOptions): Promise<LinkInfo>;
}

export function linkClientOver(context: Context, baseOf: BaseOf): LinkClient {
  return {
    send: (content, options = {}) => abortable(send(context, baseOf, toPieces(content), options), options),
    request: (options = {}) => abortable(request(context, baseOf, options), options),
    links: (options = {}) => abortable(links(context, options), options),
    deleteLink: (link, options = {}) => abortable(deleteLink(context, link, options), options),
    async receive(link, options = {}) {
      return (await abortable(uploadsOf(context, link, options), options)).map((upload) => {
        const taking =
          (call: CallOptions): Receive =>
          (sink) =>
            upload.take(() => sink, call);
        return {
          ...upload.info,
          bytes: (call = {}) => whole(taking(call), call),
          stream: (call = {}) => iterate(taking(call), call),
        };
      });
    },
  };
}
