// One group's documents: this relay's view of them with its sums, and the way that a channel's is changed.
import { totalBytes, isInUse } from '../store/rules.js';
import type { StoreLimits } from '../store/store.js';
import { age, emptyChannel, isForgettable, type ChannelDocument, type UploadDocument } from './channel.js';
import type { Cluster } from './cluster.js';
import type { Observer } from './documents.js';

export class GroupDocuments {
  /** As this relay last heard of them: channels by id, and uploads by key. */
  readonly channels = new Map<string, ChannelDocument>();
  readonly uploads = new Map<string, UploadDocument>();
  readonly totals = { clips: 0, bytes: 0, channels: 0, uploading: 0 };
  readonly #cluster: Cluster;
  readonly #limits: StoreLimits;
  readonly #now: () => number;
  readonly #prefixes: { channel: string; upload: string };
  readonly #listeners = new Map<string, Set<(channel: ChannelDocument) => void>>();

  constructor(cluster: Cluster, group: string, limits: StoreLimits, now: () => number) {
    this.#cluster = cluster;
    this.#limits = limits;
    this.#now = now;
    this.#prefixes = { channel: `channel.${group}.`, upload: `upload.${group}.` };
    for (const prefix of Object.values(this.#prefixes))
      for (const [key, value] of cluster.documents.entries(prefix)) this.#observe(key, value, undefined);
    cluster.documents.observers.add(this.#observe);
  }

  uploadKey(upload: string): string {
    return this.#prefixes.upload + upload;
  }

  lastHeard(id: string): ChannelDocument {
    return this.channels.get(id) ?? emptyChannel();
  }

  aged(document: ChannelDocument | undefined): ChannelDocument {
    const channel = { ...(document ?? emptyChannel()) };
    age(channel, this.#now(), this.#limits);
    return channel;
  }

  async read(id: string): Promise<ChannelDocument> {
    return this.aged(await this.#cluster.documents.get<ChannelDocument>(this.#key(id)));
  }

  /** Writes the document only if `edit`, or time, has changed it. The bodies that it loses are condemned. */
  change<Result>(id: string, edit: (channel: ChannelDocument, now: number) => Result): Promise<Result> {
    return this.#cluster.documents.update<ChannelDocument, Result>(this.#key(id), (found) => {
      const now = this.#now();
      const before = { text: JSON.stringify(found ?? emptyChannel()), clips: [...(found?.clips ?? [])] };
      const channel = this.aged(found);
      const result = edit(channel, now);
      if (JSON.stringify(channel) === before.text)
        return found && isForgettable(channel, now, this.#limits) ? { value: undefined, result } : { result };
      const kept = new Set(channel.clips);
      for (const clip of before.clips) if (!kept.has(clip)) this.#cluster.bodies.condemn(clip.body);
      return { value: { ...channel, changedAt: now }, result };
    });
  }

  subscribe(id: string, listener: (channel: ChannelDocument) => void): () => void {
    const listeners = this.#listeners.get(id) ?? new Set();
    this.#listeners.set(id, listeners.add(listener));
    return () => listeners.delete(listener) && listeners.size === 0 && this.#listeners.delete(id);
  }

  close(): void {
    this.#cluster.documents.observers.delete(this.#observe);
  }

  #key(id: string): string {
    return this.#prefixes.channel + (id || 'default');
  }

  readonly #observe: Observer = (key, value) => {
    if (key.startsWith(this.#prefixes.upload)) {
      const upload = value as UploadDocument | undefined;
      this.totals.uploading += (upload?.length ?? 0) - (this.uploads.get(key)?.length ?? 0);
      if (upload) this.uploads.set(key, upload);
      else this.uploads.delete(key);
    } else if (key.startsWith(this.#prefixes.channel)) {
      const id = key.slice(this.#prefixes.channel.length).replace('default', '');
      const [before, after] = [this.lastHeard(id), (value as ChannelDocument | undefined) ?? emptyChannel()];
      this.totals.clips += after.clips.length - before.clips.length;
      this.totals.bytes += totalBytes(after.clips) - totalBytes(before.clips);
      this.totals.channels += Number(isInUse(after)) - Number(isInUse(before));
      if (value) this.channels.set(id, after);
      else this.channels.delete(id);
      for (const listener of this.#listeners.get(id) ?? []) listener(after);
    }
  };
}
