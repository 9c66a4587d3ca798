// The calls of Win32 that the clipboard needs.
import { setTimeout as sleep } from 'node:timers/promises';
import { PkError } from '../../protocol/errors.js';
import { OWNER_TIME } from '../clipboard.js';
import { bind, closeHandle, kernel, openProcess, user, type Handle } from './calls.js';

export const createWindow = bind<Handle>(
  user,
  'HANDLE CreateWindowExW(uint, str16, str16, uint, int, int, int, int, HANDLE, HANDLE, HANDLE, HANDLE)',
);
export const destroyWindow = bind(user, 'int DestroyWindow(HANDLE)');
const addListener = bind(user, 'int AddClipboardFormatListener(HANDLE)');
export const peekMessage = bind(user, 'int PeekMessageW(void *, HANDLE, uint, uint, uint)');
const open = bind(user, 'int OpenClipboard(HANDLE)');
const close = bind(user, 'int CloseClipboard()');
const empty = bind(user, 'int EmptyClipboard()');
const isAvailable = bind(user, 'int IsClipboardFormatAvailable(uint)');
const getData = bind<Handle>(user, 'HANDLE GetClipboardData(uint)');
const setData = bind<Handle>(user, 'HANDLE SetClipboardData(uint, HANDLE)');
const allocate = bind<Handle>(kernel, 'HANDLE GlobalAlloc(uint, size_t)');
const free = bind<Handle>(kernel, 'HANDLE GlobalFree(HANDLE)');
const lock = bind<Handle>(kernel, 'HANDLE GlobalLock(HANDLE)');
const unlock = bind(kernel, 'int GlobalUnlock(HANDLE)');
const sizeOf = bind<Handle>(kernel, 'size_t GlobalSize(HANDLE)');
const copyOut = bind(kernel, 'void RtlMoveMemory(void *, HANDLE, size_t)');
const copyIn = bind(kernel, 'void RtlMoveMemory(HANDLE, void *, size_t)');
const getOwner = bind<Handle>(user, 'HANDLE GetClipboardOwner()');
const processOf = bind(user, 'uint GetWindowThreadProcessId(HANDLE, void *)');
const programOf = bind(kernel, 'int QueryFullProcessImageNameW(HANDLE, uint, void *, void *)');
export const formatNamed = bind(user, 'uint RegisterClipboardFormatW(str16)');
export const countFormats = bind(user, 'int CountClipboardFormats()');

const HWND_MESSAGE = -3;
const GMEM_MOVEABLE = 2;
const PM_REMOVE = 1;
const WM_CLIPBOARDUPDATE = 0x031d;
const MESSAGE_SIZE = 48;
const PROCESS_QUERY_LIMITED_INFORMATION = 0x1000;
const LONGEST_PATH = 32_767;
/** Between two tries to open the clipboard, and two looks at the message queue. */
export const PAUSE = 50;

const refused = (what: string): PkError => new PkError('clipboard', `Windows refused to ${what}`);

export function newWindow(): Handle {
  const window = createWindow(0, 'STATIC', null, 0, 0, 0, 0, 0, HWND_MESSAGE, 0, 0, 0);
  if (!window) throw refused('make a window for the clipboard');
  return window;
}

/** Runs `work` while no other program can change the clipboard. What it writes outlives the window. */
export async function whileOpen<Result>(work: () => Result, signal?: AbortSignal): Promise<Result> {
  for (let waited = 0; waited < OWNER_TIME; waited += PAUSE) {
    signal?.throwIfAborted();
    // An owner's window that stayed would keep the next program that copies waiting for its answer.
    const window = newWindow();
    const isOpen = open(window);
    try {
      if (isOpen) return work();
    } finally {
      if (isOpen) close();
      destroyWindow(window);
    }
    await sleep(PAUSE);
  }
  throw refused('open the clipboard: another program holds it, or the desktop is locked');
}

export const has = (format: number): boolean => isAvailable(format) !== 0;

/** Up to `maxBytes` of a format. The block may be longer than what was put in it. */
export function get(format: number, maxBytes: number): Buffer {
  const block = getData(format);
  const address = block && lock(block);
  if (!address) return Buffer.alloc(0);
  try {
    const bytes = Buffer.alloc(Math.min(Number(sizeOf(block)), maxBytes));
    copyOut(bytes, address, bytes.length);
    return bytes;
  } finally {
    unlock(block);
  }
}

/** The file name of the program that copied, without its .exe. A program need not own what it copies. */
export function ownerProgram(): string | undefined {
  const number = Buffer.alloc(4);
  const process =
    processOf(getOwner(), number) && openProcess(PROCESS_QUERY_LIMITED_INFORMATION, 0, number.readUInt32LE());
  if (!process) return undefined;
  const path = Buffer.alloc(2 * LONGEST_PATH);
  number.writeUInt32LE(LONGEST_PATH);
  const isNamed = programOf(process, 0, path, number);
  closeHandle(process);
  return isNamed
    ? path.toString('utf16le', 0, 2 * number.readUInt32LE()).replace(/^.*\\|\.exe$/gi, '')
    : undefined;
}

function blockOf(bytes: Uint8Array): Handle {
  const block = allocate(GMEM_MOVEABLE, bytes.length);
  const address = block && lock(block);
  if (!address) {
    free(block);
    throw refused(`take ${bytes.length} bytes for the clipboard`);
  }
  copyIn(address, bytes, bytes.length);
  unlock(block);
  return block;
}

export function replaceWith(formats: Map<number, Uint8Array>): void {
  const blocks = new Map<number, Handle>();
  try {
    // All of them first, so that a lack of memory leaves the clipboard as it was.
    for (const [format, bytes] of formats) blocks.set(format, blockOf(bytes));
    if (!empty()) throw refused('empty the clipboard');
    for (const [format, block] of blocks) {
      if (!setData(format, block)) throw refused('put something on the clipboard');
      // From here the block is the system's.
      blocks.delete(format);
    }
  } finally {
    for (const block of blocks.values()) free(block);
  }
}

/** Node's event loop does not wait on a window's messages, so they are fetched. Returns a function that stops it. */
export function listen(onChange: () => void): () => void {
  const window = newWindow();
  if (!addListener(window)) {
    destroyWindow(window);
    throw refused('report changes of the clipboard');
  }
  const message = Buffer.alloc(MESSAGE_SIZE);
  const timer = setInterval(() => {
    let isChanged = false;
    while (peekMessage(message, window, WM_CLIPBOARDUPDATE, WM_CLIPBOARDUPDATE, PM_REMOVE)) isChanged = true;
    if (isChanged) onChange();
  }, PAUSE);
  return () => {
    clearInterval(timer);
    destroyWindow(window);
  };
}
