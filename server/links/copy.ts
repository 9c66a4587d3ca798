// A copy to a link: its maker's one clip, or an outsider's upload. The relay sets the terms, whatever the sender asks.
import { toHex } from '../../crypto/bytes.js';
import { equal, verifyingKey } from '../../crypto/primitives.js';
import { PkError } from '../../protocol/errors.js';
import { checkHeader, contentLength } from '../../protocol/extended/chunks.js';
import { MAX_KEEP, type Message } from '../../protocol/extended/messages.js';
import { channelOfLink, linkKeyId } from '../../protocol/links/wire.js';
import { formatSize, MINUTE } from '../../protocol/units.js';
import { copy } from '../clips/copy.js';
import type { Visiting } from '../peer.js';
import { uploadId } from '../store/rules.js';
import type { Upload, UploadRequest } from '../store/store.js';
import { unknownLink, type LinkRecord } from './links.js';
import type { Unfinished } from './unfinished-uploads.js';

/** Of one request, running or cut, on one relay. */
const MAX_UNFINISHED = 16;
/** A link's record ends its clips. Their own time to live is for a relay that has lost the record. */
const SLACK = MINUTE;

export const roomOf = ({ maxBytes = Infinity, size = 0 }: LinkRecord): number => maxBytes - size;

function overLimit(record: LinkRecord): PkError {
  const limit = formatSize(record.maxBytes ?? 0);
  return new PkError('too-large', `the request takes ${limit} in all, and has no room for this`);
}

export async function copyToLink(
  visiting: Visiting,
  id: string,
  record: LinkRecord,
  request: Message<'copy'>,
): Promise<void> {
  const { signPk, head } = request;
  const isItsKey = signPk && (!record.signPk || record.signPk === toHex(signPk));
  if (!isItsKey || !equal(checkHeader(head, 'clip', channelOfLink(id)), linkKeyId(signPk)))
    throw new PkError('unverified', 'the clip is not under a key of this link');
  const verifier = verifyingKey(signPk);
  const store = { begin: (upload: UploadRequest) => begin(visiting, id, upload) };
  await copy({ ...visiting, store, verifier, permissions: { upload: { keys: { verifier } } } }, request);
}

/** A clip's link opens once its clip is stored. A resume gets here too, so a crash before it is mended. */
async function finish({ links, store, now }: Visiting, id: string, name: string): Promise<void> {
  if (links.known(id)?.maxBytes) {
    // Its count is used up. Once the store has forgotten it, it could otherwise come again for nothing.
    await links.change(id, ({ lastUse }) => (lastUse?.startsWith(name) ? { lastUse: undefined } : undefined));
    return;
  }
  const [clip] = await store.history(channelOfLink(id));
  const record = await links.change(id, ({ size, ttl }) =>
    clip && size === undefined ? { size: contentLength(clip.length), expires: now() + ttl } : undefined,
  );
  links.checkOpen(record);
}

/**
 * The last step before a clip takes its place. An upload is counted here, atomically. Its sender chooses its
 * name, so an earlier count serves only an upload of the same size that `isResumed`, and so was never stored.
 */
async function admit(
  { links }: Visiting,
  id: string,
  { name, size, isResumed }: { name: string; size: number; isResumed?: boolean },
): Promise<void> {
  const upload = `${name}.${size}`;
  await links.current(id);
  await links.change(id, (record) => {
    links.checkOpen(record);
    if (record.signPk && record.size !== undefined) throw new PkError('invalid', 'the link has its clip');
    if (record.signPk || (isResumed && record.lastUse === upload)) return undefined;
    if (size > roomOf(record)) throw overLimit(record);
    if (record.uses >= MAX_KEEP) throw new PkError('limit', `a request takes ${MAX_KEEP} uploads at most`);
    return { size: (record.size ?? 0) + size, uses: record.uses + 1, lastUse: upload };
  });
}

/** Throws unless an outsider's upload may grow to `size`. Uploads that were cut give way first. */
async function makeRoom(
  { links, store, storeLimits }: Visiting,
  id: string,
  own: Unfinished,
  size: number,
): Promise<void> {
  const record = links.known(id);
  if (!record?.maxBytes) return;
  if (size > roomOf(record)) throw overLimit(record);
  const others = (): Unfinished[] =>
    [...links.unfinishedUploads.of(id).values()].filter((each) => each !== own);
  const hasPlace = (): boolean => others().length < MAX_UNFINISHED;
  const fits = (): boolean => others().reduce((sum, { bytes }) => sum + bytes, size) <= roomOf(record);
  await links.unfinishedUploads.discard(id, () => hasPlace() && fits());
  if (!hasPlace()) throw new PkError('busy', `a request takes ${MAX_UNFINISHED} uploads at a time`);
  if (!fits()) throw overLimit(record);
  if ((await store.usage()).bytes + size - own.bytes > storeLimits.maxBytes / 2)
    throw new PkError(
      'store-full',
      "the relay has no room for uploads: it keeps half of its store for the group's own clips",
    );
}

async function begin(visiting: Visiting, id: string, request: UploadRequest): Promise<Upload | 'stored'> {
  const { links, store, peer, now } = visiting;
  const name = uploadId(request.channel, request.head);
  const own: Unfinished = { bytes: 0 };
  const guard = (): Promise<void> =>
    admit(visiting, id, { name, size: own.bytes, isResumed: request.resume });
  const upload = await store.begin({ ...request, guard });
  if (upload === 'stored') return finish(visiting, id, name).then(() => upload);

  const forget = (): unknown => links.unfinishedUploads.forget(id, name, own);
  const record = links.known(id);
  try {
    if (!record) throw unknownLink();
    links.checkOpen(record);
    links.use(id, peer);
    own.bytes = contentLength(upload.length);
    links.unfinishedUploads.add(id, name, own);
    await makeRoom(visiting, id, own, contentLength(request.length ?? upload.length));
  } catch (error) {
    forget();
    await upload.close(false);
    throw error;
  }
  return {
    get length() {
      return upload.length;
    },
    async append(bytes) {
      const size = contentLength(upload.length + bytes.length);
      await makeRoom(visiting, id, own, size);
      own.bytes = size;
      await upload.append(bytes);
    },
    read: () => upload.read(),
    sync: () => upload.sync(),
    async commit({ manifest, time }) {
      const ttl = (record.maxBytes ? Math.max(record.expires - now(), 0) : record.ttl) + SLACK;
      await upload.commit({ manifest, time, ttl, once: record.once });
      forget();
      await finish(visiting, id, name);
    },
    async close(resumable) {
      await upload.close(resumable);
      if (!resumable || upload.length === 0) return void forget();
      own.discard = async (): Promise<void> => {
        const cut = await store.begin({
          ...request,
          length: undefined,
          resume: true,
          displace: () => undefined,
        });
        if (cut !== 'stored') await cut.close(false);
      };
      // A link's end discards only what was cut by then.
      const latest = links.known(id);
      if (!latest || links.ending(latest)) await links.unfinishedUploads.discard(id);
    },
  };
}
