import { pageBase } from '../../protocol/links/address.js';
import type { Config } from './config.js';
import { configError } from './values.js';

export function publicUrlOf({ publicUrl }: Config): string | undefined {
  const place = publicUrl ? pageBase(publicUrl.trim()) : undefined;
  if (publicUrl && !place)
    throw configError(
      "PublicUrl must be the page's whole address, as in https://example.org/pk/, with no user, ? or #",
    );
  return place;
}
