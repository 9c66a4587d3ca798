// Small documents that a relay keeps beside its clips: the third seam. tests/support/records-contract.ts states what any must do.

/** `value` is `undefined` if the record is deleted or damaged, or the store has lost it. */
export type RecordObserver = (key: string, value: unknown) => void;

/** Keys are letters, digits, dots and dashes. Values are JSON, and only relays write them. */
export interface Records {
  /** Whether they outlive the process. */
  readonly isDurable: boolean;
  /** Told of every record that there is, and then of each change, also by another relay. */
  observe(observer: RecordObserver): void;
  /** Fails unless the observers have been told of all that there was when this relay started. */
  ready(): Promise<void>;
  /** As the observers last heard of it. */
  peek(key: string): unknown;
  /** The text of a record that is damaged, and so has no value. That text is kept when a new record takes its place. */
  remains(key: string): string | undefined;
  /** As it stands in the store, of which the observers are told first. */
  get(key: string): Promise<unknown>;
  /** Stores `value` durably, unless the key has one. Returns whichever it then has. */
  create(key: string, value: object): Promise<unknown>;
  put(key: string, value: object): Promise<void>;
  /** Atomically replaces the value by what `change` returns, or deletes it. `change` may run several times, and may throw. */
  update<Value extends object>(
    key: string,
    change: (value: Value | undefined) => Value | undefined,
  ): Promise<Value | undefined>;
  /** Keeps a relay that knows nothing of devices from opening this store, where that can be done. */
  shutOutOlderRelays(): Promise<void>;
}
