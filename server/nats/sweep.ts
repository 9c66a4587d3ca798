// Clears what has expired or been abandoned in one group's documents. They must have just caught up.
import { endOfLife } from '../store/rules.js';
import type { StoreLimits } from '../store/store.js';
import { ORPHAN_AGE } from './bodies.js';
import { age, isForgettable, type SharedClip, type UploadDocument } from './channel.js';
import type { Cluster } from './cluster.js';
import type { GroupDocuments } from './group.js';

export async function sweep(
  cluster: Cluster,
  group: GroupDocuments,
  limits: StoreLimits,
  now: number,
): Promise<void> {
  const { nats, documents, leases, bodies } = cluster;
  if (nats.isFull) return makeRoom(cluster, group, limits, now);

  const hasLapsed = ({ claim }: SharedClip): boolean => claim !== undefined && leases.isAbandoned(claim.hold);
  for (const [id, channel] of group.channels) {
    const isDue =
      channel.clips.filter(hasLapsed).length > 0 ||
      age({ ...channel }, now, limits) ||
      isForgettable(channel, now, limits);
    if (isDue)
      await group.change(id, ({ clips }) => clips.filter(hasLapsed).forEach((clip) => delete clip.claim));
  }

  const isStale = ({ hold, isResumable, keepsBlob, time }: UploadDocument): boolean =>
    leases.isAbandoned(hold) && (!(isResumable || keepsBlob) || now - time > limits.uploadLife);
  for (const [key, upload] of group.uploads) {
    if (!isStale(upload)) continue;
    // Its relay may only be slow, and about to commit.
    bodies.condemn(upload.body, ORPHAN_AGE);
    await documents.update<UploadDocument, undefined>(key, (found) =>
      !found || isStale(found) ? { value: undefined, result: undefined } : { result: undefined },
    );
  }
}

/** A full NATS refuses every write, even one that would free a body. So here the bodies go before their documents. */
async function makeRoom(
  { documents, leases, bodies }: Cluster,
  group: GroupDocuments,
  limits: StoreLimits,
  now: number,
): Promise<void> {
  for (const { clips } of group.channels.values())
    for (const clip of clips)
      if (endOfLife(clip, limits) <= now && leases.isAbandoned(clip.body)) await bodies.remove(clip.body);

  for (const [key, { hold, body }] of group.uploads) {
    // A second reference is that of a channel: the upload was committed.
    if (!leases.isAbandoned(hold) || bodies.referencesTo(body) > 1) continue;
    // Once it is erased, the upload can be neither resumed nor committed.
    const isSame = (found: unknown): boolean => !found || (found as UploadDocument).hold === hold;
    if (!(await documents.erase(key, isSame))) continue;
    await bodies.remove(body);
    await documents
      .update<UploadDocument, undefined>(key, (found) =>
        found ? { result: undefined } : { value: undefined, result: undefined },
      )
      .catch(() => undefined);
  }
}
