// The picker's model: what is found and selected, and what the keys do. The terminal and the window are views of it.
import { clearOne } from '../../client/clips/clear.js';
import { folded, hasText, type HistoryEntry } from '../../client/clips/history.js';
import { pin } from '../../client/clips/pins.js';
import type { CallOptions } from '../../client/context.js';
import { senderOf, type GroupContext } from '../../client/devices/identity.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import { asPkError } from '../terminal/advice.js';
import { isPicture, type Clip, type Clips, type InSight } from './picker-clips.js';

const MAX_QUERY = 1000;

/** How a clip is taken: as it is, without its formatting, or as the text that a picture shows. */
export type Form = 'whole' | 'plain' | 'recognised';

export interface Target {
  title: string;
  send(entry: HistoryEntry, call: CallOptions): Promise<void>;
}

export interface Picking {
  context: GroupContext;
  clips: Clips;
  query: string;
  /** The line about keys. */
  help: string;
  /** Runs while the picker is still shown. If it fails, the user reads why and picks again. */
  take?: (entry: HistoryEntry, form: Form, call: CallOptions) => Promise<unknown>;
  targets: (call: CallOptions) => Promise<Target[]>;
  /** How many rows have a thumbnail. A terminal has none. */
  pictureRows?: number;
  redraw: () => void;
}

export interface View {
  query: string;
  /** The query's words, folded. */
  words: string[];
  /** The matches that are in sight. */
  page: Clip[];
  selected: Clip | undefined;
  /** At the search line's end. */
  tally: string;
  footer: string;
  /** The footer is a question or a failure. */
  isUrgent: boolean;
  senderOf: (entry: HistoryEntry) => string;
}

export class Picker {
  /** It fails with `aborted` if nothing is picked. */
  readonly outcome: Promise<{ entry: HistoryEntry; form: Form }>;
  readonly #picking: Picking;
  readonly #over = new AbortController();
  readonly #call: CallOptions;
  #settle: (outcome: Awaited<Picker['outcome']> | PkError) => void = () => undefined;
  #query = '';
  #words: string[] = [];
  readonly #isMatch = new Map<Clip, boolean>();
  #selected: Clip | undefined;
  #pageRows: number;
  /** With `answer` it is a question, which takes the next key. */
  #news: { text: string; isUrgent: boolean; answer?: (key: string) => void } | undefined;
  #isWorking = false;
  #isFetching = false;
  /** A key that came while the text that the search is for may still have been on its way. */
  #earlyKey: string | undefined;

  constructor(picking: Picking) {
    this.#picking = picking;
    this.#pageRows = picking.pictureRows ?? 1;
    const tell = ({ message }: PkError): void => this.#say(message, true);
    this.#call = { signal: this.#over.signal, onWarning: tell, onRetry: tell };
    this.outcome = new Promise((resolve, reject) => {
      this.#settle = (result) => (result instanceof PkError ? reject(result) : resolve(result));
    });
    this.search(picking.query);
  }

  close(): void {
    this.#over.abort();
  }

  /** Whether the next key is no part of the search. */
  get isAsking(): boolean {
    return this.#news?.answer !== undefined;
  }

  get isWorking(): boolean {
    return this.#isWorking;
  }

  view(pageRows: number): View {
    const { context, clips, help } = this.#picking;
    this.#pageRows = pageRows;
    const matches = this.#matches();
    const unread = clips.all.filter(({ isPending }) => isPending).length;
    return {
      query: this.#query,
      words: this.#words,
      page: this.#pageOf(matches),
      selected: this.#selected,
      tally: `${unread > 0 ? `(${unread} not fetched) ` : ''}${matches.length}/${clips.distinct().length}`,
      footer: this.#news?.text ?? help,
      isUrgent: this.#news?.isUrgent ?? false,
      senderOf: (entry) => senderOf(context, entry),
    };
  }

  search(query: string): void {
    this.#query = query.slice(0, MAX_QUERY);
    this.#words = folded(this.#query).split(/\s+/).filter(Boolean);
    this.#isMatch.clear();
    this.#selected = this.#earlyKey = undefined;
    if (!this.#isWorking) this.#news = undefined;
    this.#move(0);
  }

  /** Selects a row of the page, and takes it. */
  onClick(row: number): void {
    const clip = this.#pageOf(this.#matches())[row];
    if (!clip || this.#isUsedUp('click')) return;
    this.#selected = clip;
    this.onKey('return');
  }

  onText(text: string): void {
    if (!this.#isUsedUp(text.toLowerCase())) this.search(this.#query + text);
  }

  onKey(name: string): void {
    if (this.#isUsedUp(name) && !(this.#isWorking && name === 'escape')) return;
    switch (name) {
      case 'up':
      case 'ctrl-p':
        return this.#move(-1);
      case 'down':
      case 'ctrl-n':
        return this.#move(1);
      case 'pageup':
        return this.#move(-this.#pageRows);
      case 'pagedown':
        return this.#move(this.#pageRows);
      case 'home':
        return this.#move(-Infinity);
      case 'end':
        return this.#move(Infinity);
      case 'backspace':
        return this.search(this.#query.replace(/.$/su, ''));
      case 'ctrl-w':
        return this.search(this.#query.replace(/\S*\s*$/, ''));
      case 'ctrl-u':
        return this.search('');
      case 'escape':
        return this.#settle(new PkError('aborted', 'nothing was picked'));
    }
    if (this.#selected) this.#actOn(this.#selected, name);
    else if (this.#isFetching && /return|enter/.test(name)) this.#earlyKey = name;
  }

  #actOn(clip: Clip, key: string): void {
    switch (key) {
      case 'delete':
      case 'ctrl-d':
        return this.#confirm('Delete this clip from the relay, for good?', () =>
          this.#delete(clip, this.#picking.clips.equalTo(clip), 'Deleted.'),
        );
      case 'ctrl-s':
        return clip.entry.pinned ? this.#unpin(clip) : this.#pin(clip);
      case 'ctrl-o':
        return this.#send(clip);
      case 'ctrl-t':
        if (!this.#picking.take) return this.#say('That key needs -clipboard.', true);
        return isPicture(clip.entry)
          ? this.#take(clip, 'recognised')
          : this.#say('This is no picture.', true);
      case 'return':
      case 'enter':
      case 'shift-return': {
        const take = (): void => this.#take(clip, key === 'shift-return' ? 'plain' : 'whole');
        if (!clip.entry.once) return take();
        return this.#confirm('Taking this clip deletes it from the relay. Take it?', take);
      }
    }
  }

  /** Whether the key went to a question, or came while something is being done. */
  #isUsedUp(key: string): boolean {
    if (this.#isWorking) return true;
    const answer = this.#news?.answer;
    this.#news = undefined;
    answer?.(key);
    return answer !== undefined;
  }

  #ask(text: string, answer: (key: string) => void): void {
    this.#news = { text, isUrgent: true, answer };
    this.#picking.redraw();
  }

  #confirm(question: string, ifYes: () => void): void {
    this.#ask(`${question} (y/N)`, (key) => key === 'y' && ifYes());
  }

  #say(text: string, isUrgent = false): void {
    if (!this.isAsking) this.#news = { text, isUrgent };
    this.#picking.redraw();
  }

  #matches(): Clip[] {
    const { clips } = this.#picking;
    const distinct = new Set(clips.distinct());
    return clips.all.filter((clip) => {
      // The selected one stays, so that no key acts on a clip that took its place.
      if (clip === this.#selected) return true;
      if (!distinct.has(clip)) return false;
      if (!this.#isMatch.has(clip))
        this.#isMatch.set(
          clip,
          this.#words.every((word) => clip.searched.includes(word)),
        );
      return this.#isMatch.get(clip);
    });
  }

  #pageOf(matches: Clip[]): Clip[] {
    const place = this.#selected ? matches.indexOf(this.#selected) : 0;
    const top = place - (place % this.#pageRows);
    return matches.slice(top, top + this.#pageRows);
  }

  #move(rows: number): void {
    const matches = this.#matches();
    const from = this.#selected ? matches.indexOf(this.#selected) : 0;
    this.#selected = matches[Math.max(Math.min(from + rows, matches.length - 1), 0)];
    this.#fetch();
  }

  readonly #inSight = (): InSight => ({
    selected: this.#selected,
    drawn: this.#picking.pictureRows ? this.#pageOf(this.#matches()) : [],
  });

  #fetch(): void {
    const { clips, redraw } = this.#picking;
    if (this.#isFetching || !clips.next(this.#inSight())) return;
    this.#isFetching = true;
    const onContent = (clip: Clip): void => {
      this.#isMatch.delete(clip);
      this.#selected ??= this.#matches()[0];
      const key = this.#earlyKey;
      if (key && this.#selected) {
        this.#earlyKey = undefined;
        this.onKey(key);
      }
      redraw();
    };
    void clips
      .fetch(this.#inSight, onContent, this.#call)
      .catch((error: unknown) => this.#say(asPkError(error).message, true))
      .finally(() => ([this.#isFetching, this.#earlyKey] = [false, undefined]));
  }

  /** `work` may return news, which gives way to a warning that came meanwhile. */
  #work(doing: string, work: () => Promise<string | undefined>): void {
    this.#isWorking = true;
    this.#say(doing);
    void work()
      .then((done) => done && (this.#news?.isUrgent ? this.#picking.redraw() : this.#say(done)))
      .catch((error: unknown) => this.#say(asPkError(error).message, true))
      .finally(() => (this.#isWorking = false));
  }

  #take({ entry }: Clip, form: Form): void {
    this.#work(form === 'recognised' ? 'Reading it…' : 'Fetching it…', async (): Promise<undefined> => {
      await this.#picking.take?.(entry, form, this.#call);
      this.#settle({ entry, form });
    });
  }

  #delete(clip: Clip, doomed: Clip[], done: string): void {
    const { context, clips } = this.#picking;
    this.#work('Deleting it…', async () => {
      const place = this.#matches().indexOf(clip);
      try {
        for (const gone of doomed) {
          const { channel, id } = gone.entry;
          await clearOne(context, { ...this.#call, channel, id }).catch((error: unknown) => {
            if (!hasCode(error, 'empty')) throw error;
          });
          clips.all = clips.all.filter((each) => each !== gone);
        }
      } finally {
        this.#selected = undefined;
        this.#move(place);
      }
      return done;
    });
  }

  #pin(clip: Clip): void {
    const { context, clips } = this.#picking;
    this.#work('Pinning it…', async () => {
      const { id } = await pin(context, { ...this.#call, id: clip.entry.id });
      await clips.list(this.#call, 'pins');
      this.#selected = clips.all.find(({ entry }) => entry.pinned && entry.id === id);
      this.#move(0);
      return 'Pinned.';
    });
  }

  #unpin(clip: Clip): void {
    const unpin = (): void => this.#delete(clip, [clip], 'Unpinned.');
    if (this.#picking.clips.equalTo(clip).some(({ entry }) => !entry.pinned)) return unpin();
    this.#confirm('This pin may be the only copy. Remove it for good?', unpin);
  }

  #send({ entry, isSecret, isPending }: Clip): void {
    if (!hasText(entry) || isSecret || isPending)
      return this.#say('Only a text that is shown here, of up to 1 MiB, can be sent.', true);
    const offer = (targets: Target[], place: number): void => {
      const target = targets.at(place % targets.length);
      if (!target) return this.#say('No plug-in of a [[Rule]] has a target for text.', true);
      this.#ask(`Send it to ${target.title}? Enter sends, Up/Down choose among ${targets.length}`, (key) => {
        if (key === 'up' || key === 'down') offer(targets, place + (key === 'up' ? -1 : 1));
        if (key === 'return' || key === 'enter')
          this.#work('Sending it…', () =>
            target.send(entry, this.#call).then(() => `Sent to ${target.title}.`),
          );
      });
    };
    this.#work('Asking the plug-ins…', async (): Promise<undefined> => {
      offer(await this.#picking.targets(this.#call), 0);
    });
  }
}
