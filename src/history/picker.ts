// What the picker's keys do.
import { clearOne } from '../../client/clips/clear.js';
import { folded, type HistoryEntry } from '../../client/clips/history.js';
import type { CallOptions } from '../../client/context.js';
import { senderOf, type GroupContext } from '../../client/devices/identity.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import { asPkError } from '../terminal/advice.js';
import type { Frame, Program, Screen, Size } from '../terminal/screen.js';
import type { Clip, Clips } from './picker-clips.js';
import { frameOf, listRows } from './picker-view.js';

const MAX_QUERY = 1000;

export interface Picking {
  context: GroupContext;
  clips: Clips;
  query: string;
  /** What Enter does, in a word. */
  verb: string;
  /** Runs while the picker is still shown. If it fails, the user reads why and picks again. */
  take?: (entry: HistoryEntry, call: CallOptions) => Promise<unknown>;
  signal: AbortSignal;
}

export class Picker implements Program {
  readonly #screen: Screen;
  readonly #picking: Picking;
  readonly #over = new AbortController();
  readonly #call: CallOptions;
  #settle: (outcome: HistoryEntry | PkError) => void = () => undefined;
  #query = '';
  #words: string[] = [];
  readonly #isMatch = new Map<Clip, boolean>();
  #selected: Clip | undefined;
  #pageRows = 1;
  #news: { text: string; isUrgent: boolean; ifYes?: () => void } | undefined;
  #isWorking = false;
  #isFetching = false;

  constructor(screen: Screen, picking: Picking) {
    this.#screen = screen;
    this.#picking = picking;
    const tell = ({ message }: PkError): void => this.#say(message, true);
    this.#call = { signal: this.#over.signal, onWarning: tell, onRetry: tell };
  }

  async pick(): Promise<HistoryEntry> {
    const outcome = new Promise<HistoryEntry>((resolve, reject) => {
      this.#settle = (result) => (result instanceof PkError ? reject(result) : resolve(result));
    });
    this.#search(this.#picking.query);
    return this.#screen.run(this, outcome, this.#picking.signal).finally(() => this.#over.abort());
  }

  frame(size: Size): Frame {
    const { context, clips, verb } = this.#picking;
    const matches = this.#matches();
    const unread = clips.all.filter(({ isPending }) => isPending).length;
    this.#pageRows = listRows(size.rows);
    return frameOf(
      {
        query: this.#query,
        words: this.#words,
        matches,
        selected: this.#selected,
        tally: `${unread > 0 ? `(${unread} not fetched) ` : ''}${matches.length}/${clips.all.length}`,
        footer: this.#news?.text ?? `Enter ${verb}   Up/Down move   Ctrl-D delete   Esc quit`,
        isUrgent: this.#news?.isUrgent ?? false,
        senderOf: (entry) => senderOf(context, entry),
      },
      size,
    );
  }

  onText(text: string): void {
    if (!this.#isAnswer(text.toLowerCase() === 'y')) this.#search(this.#query + text);
  }

  onKey(name: string): void {
    if (this.#isAnswer(false) && !(this.#isWorking && name === 'escape')) return;
    const clip = this.#selected;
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
        return this.#search(this.#query.replace(/.$/su, ''));
      case 'ctrl-w':
        return this.#search(this.#query.replace(/\S*\s*$/, ''));
      case 'ctrl-u':
        return this.#search('');
      case 'escape':
        return this.#settle(new PkError('aborted', 'nothing was picked'));
      case 'delete':
      case 'ctrl-d':
        return clip && this.#ask('Delete this clip from the relay, for good?', () => this.#delete(clip));
      case 'return':
      case 'enter':
        if (!clip?.entry.once) return clip && this.#take(clip);
        return this.#ask('Taking this clip deletes it from the relay. Take it?', () => this.#take(clip));
    }
  }

  /** Whether the key is used up: by a question, or because something is being done. */
  #isAnswer(isYes: boolean): boolean {
    if (this.#isWorking) return true;
    const ifYes = this.#news?.ifYes;
    this.#news = undefined;
    if (isYes) ifYes?.();
    return ifYes !== undefined;
  }

  #ask(question: string, ifYes: () => void): void {
    this.#news = { text: `${question} (y/N)`, isUrgent: true, ifYes };
  }

  #say(text: string, isUrgent = false): void {
    if (!this.#news?.ifYes) this.#news = { text, isUrgent };
    this.#screen.redraw();
  }

  #matches(): Clip[] {
    return this.#picking.clips.all.filter((clip) => {
      // The selected one stays, so that no key acts on a clip that took its place.
      if (clip === this.#selected) return true;
      if (!this.#isMatch.has(clip))
        this.#isMatch.set(
          clip,
          this.#words.every((word) => clip.searched.includes(word)),
        );
      return this.#isMatch.get(clip);
    });
  }

  #search(query: string): void {
    this.#query = query.slice(0, MAX_QUERY);
    this.#words = folded(this.#query).split(/\s+/).filter(Boolean);
    this.#isMatch.clear();
    this.#selected = undefined;
    this.#move(0);
  }

  #move(rows: number): void {
    const matches = this.#matches();
    const from = this.#selected ? matches.indexOf(this.#selected) : 0;
    this.#selected = matches[Math.max(Math.min(from + rows, matches.length - 1), 0)];
    this.#fetch();
  }

  #fetch(): void {
    const { clips } = this.#picking;
    if (this.#isFetching || !clips.next(this.#selected)) return;
    this.#isFetching = true;
    const onText = (clip: Clip): void => {
      this.#isMatch.delete(clip);
      this.#selected ??= this.#matches()[0];
      this.#screen.redraw();
    };
    void clips
      .fetch(() => this.#selected, onText, this.#call)
      .catch((error: unknown) => this.#say(asPkError(error).message, true))
      .finally(() => (this.#isFetching = false));
  }

  #work(doing: string, work: () => Promise<unknown>): void {
    this.#isWorking = true;
    this.#say(doing);
    void work()
      .catch((error: unknown) => this.#say(asPkError(error).message, true))
      .finally(() => (this.#isWorking = false));
  }

  #take({ entry }: Clip): void {
    this.#work('Fetching it…', async () => {
      await this.#picking.take?.(entry, this.#call);
      this.#settle(entry);
    });
  }

  #delete(clip: Clip): void {
    const { context, clips } = this.#picking;
    this.#work('Deleting it…', async () => {
      await clearOne(context, { ...this.#call, id: clip.entry.id }).catch((error: unknown) => {
        if (!hasCode(error, 'empty')) throw error;
      });
      const matches = this.#matches();
      const place = matches.indexOf(clip);
      clips.all = clips.all.filter((each) => each !== clip);
      this.#selected = matches[place + 1] ?? matches[place - 1];
      this.#fetch();
      this.#say('Deleted.');
    });
  }
}
