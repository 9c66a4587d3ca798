// The picker's window in Win32: an edit control, and rows that are painted in the system's colours.
import type { Typed } from '../keyboard/keyboard.js';
import { koffi } from '../koffi.js';
import {
  ROW_HEIGHT,
  ROWS,
  WIDTH,
  type Content,
  type PickerWindow,
  type WindowEvents,
} from '../window/view.js';
import { bind, user, type Handle } from './calls.js';
import {
  deliverMessages,
  nameOfKey,
  ownWindow,
  setFocus,
  setForeground,
  showWindow,
  SW_HIDE,
  SW_SHOW,
  WM_CHAR,
  WM_KEYDOWN,
  type Procedure,
} from './messages.js';
import { createWindow } from './system.js';
import { thumbnailOf, type Thumbnail } from './thumbnail.js';

const gdi = koffi.load('gdi32.dll');
const createFont = bind<Handle>(gdi, `HANDLE CreateFontW(${'int, '.repeat(13)}str16)`);
const select = bind(gdi, 'int SelectObject(HANDLE, HANDLE)');
const setTextColour = bind(gdi, 'uint SetTextColor(HANDLE, uint)');
const setBackgroundMode = bind(gdi, 'int SetBkMode(HANDLE, int)');
const beginPaint = bind<Handle>(user, 'HANDLE BeginPaint(HANDLE, void *)');
const endPaint = bind(user, 'int EndPaint(HANDLE, void *)');
const fill = bind(user, 'int FillRect(HANDLE, void *, HANDLE)');
const drawText = bind(user, 'int DrawTextW(HANDLE, str16, int, void *, uint)');
const colourOf = bind(user, 'uint GetSysColor(int)');
const invalidate = bind(user, 'int InvalidateRect(HANDLE, HANDLE, int)');
const send = bind(user, 'int SendMessageW(HANDLE, uint, HANDLE, HANDLE)');
const textOf = bind(user, 'int GetWindowTextW(HANDLE, void *, int)');
const metric = bind(user, 'int GetSystemMetrics(int)');
const addFrame = bind(user, 'int AdjustWindowRect(void *, uint, int)');
const becomeSharp = bind(user, 'int SetProcessDPIAware()');
const dotsPerInch = bind(user, 'uint GetDpiForSystem()');

const [WM_ACTIVATE, WM_PAINT, WM_CLOSE, WM_SETFONT, WM_COMMAND, WM_LBUTTONUP] = [
  6, 0xf, 0x10, 0x30, 0x111, 0x202,
];
const EN_CHANGE = 0x300;
/** A caption with a close button, and children that are not painted over. */
const FRAME_STYLE = 0x82c80000;
/** A visible child with a border, which scrolls sideways. */
const EDIT_STYLE = 0x50800080;
const COLOUR = { window: 5, text: 8, selection: 13, selectedText: 14, face: 15, dim: 17 };
const TRANSPARENT = 1;
/** DT_NOPREFIX, without which an ampersand would underline, and DT_END_ELLIPSIS. */
const PLAIN = 0x8800;
const [LINE, RIGHT, WRAPPED] = [PLAIN | 0x24, 2, PLAIN | 0x10];
const [MARGIN, LIST_TOP, FOOTER_HEIGHT, TALLY_WIDTH, FACTS_WIDTH] = [10, 46, 52, 150, 210];
const LIST_END = LIST_TOP + ROWS * ROW_HEIGHT;
const TURN_TIME = 4;
const LEAVING_TIME = 300;

type Box = [left: number, top: number, right: number, bottom: number];

/** Hazard: nothing is freed, so a process opens one window and then exits. */
export function openWindow(events: WindowEvents): PickerWindow {
  becomeSharp();
  const scale = dotsPerInch() / 96;
  const scaled = (box: Box): Int32Array => Int32Array.from(box, (length) => Math.round(length * scale));
  const bytesOf = (box: Int32Array): Uint8Array => new Uint8Array(box.buffer);
  const font = createFont(Math.round(-14 * scale), 0, 0, 0, 400, 0, 0, 0, 1, 0, 0, 5, 0, 'Segoe UI');
  const thumbnails = new Map<Uint8Array, Thumbnail | undefined>();
  let content: Content = { rows: [], tally: '', footer: '', isUrgent: false };

  function paint(device: Handle): void {
    const ground = (box: Box, colour: number): unknown => fill(device, bytesOf(scaled(box)), colour + 1);
    const write = (text: string, box: Box, colour: number, format: number): void => {
      setTextColour(device, colourOf(colour));
      drawText(device, text, -1, bytesOf(scaled(box)), format);
    };
    const { rows, tally, footer, isUrgent } = content;
    const right = WIDTH - MARGIN;
    select(device, font);
    setBackgroundMode(device, TRANSPARENT);
    ground([0, 0, WIDTH, LIST_TOP], COLOUR.face);
    write(tally, [right - TALLY_WIDTH, 0, right, LIST_TOP], COLOUR.dim, LINE | RIGHT);
    for (let index = 0; index < ROWS; index++) {
      const { text = '', facts = '', picture, isSelected = false } = rows[index] ?? {};
      const [top, bottom] = [LIST_TOP + index * ROW_HEIGHT, LIST_TOP + (index + 1) * ROW_HEIGHT];
      ground([0, top, WIDTH, bottom], isSelected ? COLOUR.selection : COLOUR.window);
      if (picture && !thumbnails.has(picture)) thumbnails.set(picture, thumbnailOf(picture, scale));
      const thumbnail = picture && thumbnails.get(picture);
      thumbnail?.draw(
        device,
        Math.round(MARGIN * scale),
        Math.round(((top + bottom) * scale - thumbnail.height) / 2),
      );
      const left = MARGIN + (thumbnail ? thumbnail.width / scale + MARGIN : 0);
      write(
        text,
        [left, top, right - FACTS_WIDTH, bottom],
        isSelected ? COLOUR.selectedText : COLOUR.text,
        LINE,
      );
      write(
        facts,
        [right - FACTS_WIDTH, top, right, bottom],
        isSelected ? COLOUR.selectedText : COLOUR.dim,
        LINE | RIGHT,
      );
    }
    ground([0, LIST_END, WIDTH, LIST_END + FOOTER_HEIGHT], COLOUR.face);
    write(
      footer,
      [MARGIN, LIST_END + 6, right, LIST_END + FOOTER_HEIGHT],
      isUrgent ? COLOUR.text : COLOUR.dim,
      WRAPPED,
    );
  }

  let [window, search]: Handle[] = [];
  let leaving: NodeJS.Timeout | undefined;
  const procedure: Procedure = (type, word, long) => {
    if (!window || !search) return undefined;
    const upper = (value: Handle): number => Number((BigInt(value) >> 16n) & 0xffffn);
    if (type === WM_PAINT) {
      const painting = Buffer.alloc(72);
      paint(beginPaint(window, painting));
      endPaint(window, painting);
    } else if (type === WM_COMMAND && upper(word) === EN_CHANGE) {
      const text = Buffer.alloc(2048);
      events.onSearch(text.toString('utf16le', 0, 2 * textOf(search, text, text.length / 2)));
    } else if (type === WM_ACTIVATE) {
      clearTimeout(leaving);
      if (Number(word) & 0xffff) setFocus(search);
      else leaving = setTimeout(() => events.onLeave(), LEAVING_TIME);
    } else if (type === WM_LBUTTONUP)
      events.onClick(Math.floor((upper(long) / scale - LIST_TOP) / ROW_HEIGHT));
    else if (type === WM_CLOSE) events.onLeave();
    else return undefined;
    return 0;
  };

  const outer = scaled([0, 0, WIDTH, LIST_END + FOOTER_HEIGHT]);
  addFrame(bytesOf(outer), FRAME_STYLE, 0);
  const [left = 0, top = 0, right = 0, bottom = 0] = outer;
  const [width, height] = [right - left, bottom - top];
  const own = (window = ownWindow(procedure, {
    title: 'pk',
    style: FRAME_STYLE,
    place: [(metric(0) - width) >> 1, (metric(1) - height) >> 1, width, height],
  }));
  const place = scaled([MARGIN, MARGIN, WIDTH - TALLY_WIDTH - 3 * MARGIN, LIST_TOP - 2 * MARGIN]);
  const field = (search = createWindow(0, 'EDIT', '', EDIT_STYLE, ...place, own, 0, 0, 0));
  send(field, WM_SETFONT, font, 0);
  showWindow(own, SW_SHOW);
  setForeground(own);

  const takes = (type: number, word: number): boolean => {
    const name = type === WM_KEYDOWN ? nameOfKey(word) : undefined;
    return name !== undefined && events.onKey(name);
  };
  function replay(typed: Typed): void {
    const text =
      'text' in typed ? typed.text : !events.onKey(typed.key) && typed.key === 'backspace' ? '\b' : '';
    for (let index = 0; index < text.length; index++) send(field, WM_CHAR, text.charCodeAt(index), 0);
  }
  let timer: NodeJS.Timeout | undefined;
  return {
    shown: Promise.resolve(Number(own)),
    start(typed) {
      // The agent has just hidden its own window, which may have passed the focus to another.
      setForeground(own);
      typed.forEach(replay);
      timer = setInterval(() => deliverMessages(0, takes), TURN_TIME);
    },
    draw(next) {
      content = next;
      invalidate(own, 0, 0);
    },
    close() {
      clearInterval(timer);
      showWindow(own, SW_HIDE);
    },
  };
}
