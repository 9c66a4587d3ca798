// The picker's window as a toolkit sees it: a search field, a page of rows and a footer. All texts are plain.
import type { Typed } from '../keyboard/keyboard.js';

export const ROWS = 9;
/** In pixels, before the display's scale. */
export const [WIDTH, ROW_HEIGHT, THUMBNAIL] = [680, 42, { width: 64, height: 34 }];

export interface Row {
  text: string;
  /** Dimmed, at the row's end. */
  facts: string;
  picture?: Uint8Array;
  isSelected: boolean;
}

export interface Content {
  rows: Row[];
  tally: string;
  footer: string;
  isUrgent: boolean;
}

export interface WindowEvents {
  onSearch(query: string): void;
  /** As in `y`, `up`, `ctrl-d` or `shift-return`. Unless it returns true, the search field gets the key. */
  onKey(name: string): boolean;
  onClick(row: number): void;
  /** The user has closed the window, or gone to another. */
  onLeave(): void;
}

export interface PickerWindow {
  /** Resolves once it is on the screen, to the system's number for it, or 0. */
  shown: Promise<number>;
  /** Takes what was typed before it had the focus, ahead of any later key. It must be called once. */
  start(typed: Typed[]): void;
  draw(content: Content): void;
  close(): void;
}

export type OpenWindow = (events: WindowEvents) => PickerWindow;

export const keyName = (key: string, isCtrl: boolean, isShift: boolean): string =>
  isCtrl ? `ctrl-${key}` : isShift && key === 'return' ? 'shift-return' : key;
