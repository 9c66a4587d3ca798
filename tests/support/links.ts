// What a test needs to stand in a link's holder's place.
import fs from 'node:fs';
import path from 'node:path';
import { copy } from '../../client/clips/copy.js';
import { withDialer } from '../../client/connection/dialer.js';
import { piecesOfBytes } from '../../client/content.js';
import { enter } from '../../client/links/greeting.js';
import { Holder } from '../../client/links/holder.js';
import { linkContext } from '../../client/links/identity.js';
import { parseLink } from '../../protocol/links/address.js';
import { channelOfLink } from '../../protocol/links/wire.js';
import { keysToUpload, linkKeys } from '../../protocol/sealing/link-keys.js';
import { outsiderWith } from '../../src/links/outsider.js';
import { failureOf, hex } from './bytes.js';

export const at = (address, link) => link.replace(/^.*\/(?=\w+#)/, `pk://${address}/`);
export const channelOf = (link) => channelOfLink(hex(parseLink(link).id));
export const codeOf = async (work) => (await failureOf(work)).code;

export async function holderOf(link) {
  const { surroundings, address } = await outsiderWith(link, {});
  return new Holder(surroundings, address);
}

/** Gives `use` the session of a holder that does not follow the rules. */
export async function asHolder(link, use, gate?) {
  const { surroundings, address } = await outsiderWith(link, {});
  const context = linkContext(
    surroundings,
    address.id,
    enter(surroundings, address, gate ?? linkKeys(address).gate),
  );
  return withDialer(context, {}, async (dialer) => use((await dialer.connection()).session));
}

/** Uploads under one header each time, and states no size. `alter` changes the keys. */
export async function uploaderTo(link, alter = (sound) => sound) {
  const { surroundings, address } = await outsiderWith(link, {});
  const entering = enter(surroundings, address, linkKeys(address).gate);
  const context = linkContext(
    surroundings,
    address.id,
    entering,
    alter(await keysToUpload(address.id, address.secret)),
  );
  return (bytes, options = {}) => copy(context, piecesOfBytes(bytes), options);
}

export function filesUnder(folder) {
  return fs
    .readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => path.join(entry.parentPath, entry.name));
}
