import type { Test } from 'x11';
import { onAbort } from '../../protocol/abort.js';
import { PkError } from '../../protocol/errors.js';
import { windowClasses } from '../clipboards/x11/apps.js';
import { X11Connection } from '../clipboards/x11/connection.js';
import { spelling, type Combination } from './combination.js';
import { pasteKeysOf, soon, type Keyboard, type Press } from './keyboard.js';
import { selectClipboardText } from './primary.js';

const MASKS = { shift: 1, ctrl: 4, alt: 8, super: 64 };
/** Caps Lock and Num Lock, in each state. */
const LOCKS = [0, 2, 16, 18];
const KEYSYMS: Record<string, number> = { space: 0x20, insert: 0xff63, shift: 0xffe1, ctrl: 0xffe3 };
const BEFORE_F1 = 0xffbd;
const [FIRST_KEYCODE, KEYCODES] = [8, 248];
const [FROZEN, FLOWING] = [0, 1];
const [KEY_PRESS, KEY_RELEASE] = [2, 3];
const POINTER_ROOT = 1;

async function keycodesOf(connection: X11Connection, keys: string[]): Promise<number[]> {
  const layout = await connection.ask<number[][]>((reply) =>
    connection.client.GetKeyboardMapping(FIRST_KEYCODE, KEYCODES, reply),
  );
  return keys.map((key) => {
    const keysym = KEYSYMS[key] ?? (key.length === 1 ? key.charCodeAt(0) : BEFORE_F1 + Number(key.slice(1)));
    const index = layout.findIndex((keysyms) => keysyms.includes(keysym));
    if (index < 0) throw new PkError('clipboard', `the keyboard's layout has no key ${key}`);
    return FIRST_KEYCODE + index;
  });
}

async function focusOn(connection: X11Connection): Promise<number> {
  const { focus } = await connection.ask<{ focus: number }>((reply) =>
    connection.client.GetInputFocus(reply),
  );
  return focus === POINTER_ROOT || focus === connection.root ? 0 : focus;
}

/** The server queues the keys of a frozen keyboard, and later gives them to whichever window then has the focus. */
async function freeze(connection: X11Connection): Promise<Press> {
  const { client, root } = connection;
  const grab = (mode: number): Promise<unknown> =>
    connection.ask<number>((reply) => client.GrabKeyboard(root, 0, 0, FLOWING, mode, reply));
  const drop = async (): Promise<void> => {
    await grab(FLOWING);
    client.UngrabKeyboard(0);
  };
  // The hotkey's own grab would end with its release.
  await grab(FROZEN);
  return {
    focus: await focusOn(connection),
    drop,
    async handOver(window) {
      if (await soon(async () => connection.isSameClient(await focusOn(connection), window)))
        client.UngrabKeyboard(0);
      else await drop();
      return [];
    },
  };
}

async function listen(
  hotkey: Combination,
  onPress: (press: Press) => void,
  signal: AbortSignal,
): Promise<void> {
  const connection = await X11Connection.open();
  const { client, root } = connection;
  onAbort(signal, () => connection.close());
  const mask = hotkey.modifiers.reduce((sum, modifier) => sum | MASKS[modifier], 0);
  let keycode: number | undefined;
  async function hold(): Promise<void> {
    const [wanted = 0] = await keycodesOf(connection, [hotkey.key]);
    if (wanted === keycode) return;
    for (const lock of LOCKS) {
      if (keycode) client.UngrabKey(root, keycode, mask | lock);
      await connection
        .ask((reply) => client.GrabKey(root, 0, mask | lock, wanted, FLOWING, FROZEN, reply))
        .catch((cause: unknown) => {
          throw new PkError('busy', `another program has ${spelling(hotkey)}`, { cause });
        });
    }
    keycode = wanted;
  }
  // Without its connection the server holds no grab, so a failure never leaves the keyboard frozen.
  const giveUp = (): void => connection.close();
  connection.listen((event) => {
    if (event.name === 'MappingNotify') hold().catch(() => undefined);
    const isHotkey =
      event.name === 'KeyPress' && event.keycode === keycode && (event.buttons & mask) === mask;
    if (isHotkey) freeze(connection).then(onPress, giveUp);
  });
  await hold().catch((error: unknown) => {
    giveUp();
    throw error;
  });
}

async function withConnection<Result>(use: (connection: X11Connection) => Promise<Result>): Promise<Result> {
  const connection = await X11Connection.open();
  return use(connection).finally(() => connection.close());
}

async function paste(connection: X11Connection, window: number): Promise<boolean> {
  const { client } = connection;
  const { modifiers, key } = pasteKeysOf(await windowClasses(connection, window));
  if (key === 'insert' && !(await selectClipboardText('x11'))) return false;
  const keycodes = await keycodesOf(connection, [...modifiers, key]);
  const test = await connection.ask<Test>((reply) => client.require('xtest', reply));
  // A modifier that the user still holds would make another combination of these keys.
  const isReady = async (): Promise<boolean> =>
    (await connection.ask<Buffer>((reply) => client.QueryKeymap(reply))).every((keys) => keys === 0) &&
    (await focusOn(connection)) === window;
  if (!(await soon(isReady))) return false;
  for (const keycode of keycodes) test.FakeInput(KEY_PRESS, keycode, 0, 0, 0, 0);
  for (const keycode of keycodes.reverse()) test.FakeInput(KEY_RELEASE, keycode, 0, 0, 0, 0);
  await connection.now();
  return true;
}

export const x11Keyboard: Keyboard = {
  listen,
  focus: () => withConnection(focusOn),
  paste: (window) => withConnection((connection) => paste(connection, window)),
};
