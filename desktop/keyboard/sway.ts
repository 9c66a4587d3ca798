// Wayland hides other programs' windows and keys. sway says which window has the focus, and lets wtype press keys.
import * as v from 'valibot';
import { MiB } from '../../crypto/bytes.js';
import { ask } from '../clipboards/tools.js';
import { pasteKeysOf, soon, type Keyboard } from './keyboard.js';
import { selectClipboardText } from './primary.js';

const SWAYMSG = { command: 'swaymsg', install: 'It is part of sway' };
const WTYPE = {
  command: 'wtype',
  install: 'Install it with `sudo apt install wtype`, or `sudo dnf install wtype`',
};

const FOCUSED = v.object({
  focused: v.literal(true),
  id: v.number(),
  pid: v.number(),
  app_id: v.nullish(v.string()),
  window_properties: v.optional(v.object({ class: v.nullish(v.string()) })),
});

async function focused(): Promise<v.InferOutput<typeof FOCUSED> | undefined> {
  const tree = await ask(SWAYMSG, ['--raw', '--type', 'get_tree'], 16 * MiB);
  let found: v.InferOutput<typeof FOCUSED> | undefined;
  JSON.parse(tree ? Buffer.from(tree).toString() : '{}', (_, node: unknown) => {
    if (typeof node === 'object' && v.is(FOCUSED, node)) found = node;
    return node;
  });
  return found;
}

export const swayKeyboard: Keyboard = {
  focus: async () => (await focused())?.id ?? 0,
  async paste(window) {
    const hasFocus = async (): Promise<boolean> => (await focused())?.id === window;
    if (!(await soon(hasFocus))) return false;
    const { app_id: app, window_properties: x11 } = (await focused()) ?? {};
    const { modifiers, key } = pasteKeysOf([app ?? x11?.class ?? '']);
    if (key === 'insert' && !(await selectClipboardText('wayland'))) return false;
    if (!(await hasFocus())) return false;
    await ask(WTYPE, [...modifiers.flatMap((modifier) => ['-M', modifier]), '-k', key], MiB);
    return true;
  },
};
