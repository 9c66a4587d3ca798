// The one limit on what a link's page can save.
import { MiB } from '../../crypto/bytes.js';

/** Over plain HTTP a browser gives a page no way to write a file piece by piece, so the page holds all of it. */
export const MAX_HELD_BY_PAGE = 512 * MiB;

/** Browsers trust loopback as they trust HTTPS. */
const PLAIN_HTTP = /^http:\/\/(?!(?:(?:[^/:]*\.)?localhost|127(?:\.\d+){3}|\[::1\])[:/])/i;

export const isTooLargeForPage = (link: string, size: number): boolean =>
  size > MAX_HELD_BY_PAGE && PLAIN_HTTP.test(link);
