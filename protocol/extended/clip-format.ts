// The two formats of a stored clip, and the one place that says which a channel has.
import { BLOB_OVERHEAD } from '../piknik/blob.js';
import { chunkedLength } from './chunks.js';
import { DEFAULT_CHANNEL } from './messages.js';

/** The default channel holds piknik's blob, so that piknik can read it. Every other channel holds signed chunks. */
export type FormatName = 'blob' | 'chunks';

export const formatOf = (channel: string): FormatName => (channel === DEFAULT_CHANNEL ? 'blob' : 'chunks');

/** The length of the body of a clip that has `size` bytes of content. */
export function bodyLength(channel: string, size: number): number {
  return formatOf(channel) === 'blob' ? size + BLOB_OVERHEAD : chunkedLength(size);
}
