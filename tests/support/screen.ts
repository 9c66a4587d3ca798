// A person at an X display: keys, clicks, and what is on the screen.
import path from 'node:path';
import { expect } from 'vitest';
import { ok } from './sandbox.js';

export function personAt(user, { DISPLAY = user.env.DISPLAY, isDark = false } = {}) {
  const run = (...command) => user.startCommand(command, { env: { DISPLAY, LANG: 'C.UTF-8' } }).done;
  const xdotool = (...args) => ok(run('xdotool', ...args.map(String)));
  const focused = async () => (await run('xdotool', 'getactivewindow', 'getwindowname')).stdout.trim();
  const shot = async (name) => {
    const file = path.join(process.env.SCREENSHOTS ?? user.home, `${name}.png`);
    await ok(run('import', '-window', 'root', file));
    return file;
  };
  /** The screen's words and their places, as tesseract reads them. It misreads a selected row, whose colours are reversed. */
  async function words(name) {
    const large = user.path('large.png');
    await ok(
      run(
        'convert',
        await shot(name),
        '-colorspace',
        'Gray',
        ...(isDark ? ['-negate'] : []),
        '-resize',
        '200%',
        '-lat',
        '24x24-8%',
        large,
      ),
    );
    const table = await ok(
      run('env', 'OMP_THREAD_LIMIT=1', 'tesseract', large, 'stdout', '--psm', '11', 'tsv'),
    );
    const rows = table.split('\n').map((line) => line.split('\t'));
    return rows
      .filter((row) => row[0] === '5')
      .map((row) => ({ word: row[11], x: (row[6] >> 1) + 4, y: (row[7] >> 1) + 4 }));
  }
  const click = ({ x, y }, button = 1) => xdotool('mousemove', x - 1, y, 'mousemove', x, y, 'click', button);
  /** Waits for `pattern` on the screen. With SCREENSHOTS set to a folder, the picture stays there under `name`. */
  async function sees(pattern, name = 'screen') {
    let found;
    await expect
      .poll(async () => (found = await words(name)).map(({ word }) => word).join(' '))
      .toMatch(pattern);
    return found;
  }
  return {
    xdotool,
    click,
    sees,
    focusIs: (title) => expect.poll(focused).toMatch(title),
    /** In one go, with no wait for the window. */
    pressAndType: (text) => xdotool('key', 'ctrl+alt+v', 'type', '--delay', 15, text),
    async clickOn(word, name?) {
      await click((await sees(word, name)).find((each) => each.word.includes(word)));
    },
    /** Waits for the tray's icon in that colour, and returns its place. */
    async icon(colour) {
      let place;
      const look = async () => {
        const box = await ok(
          run(
            'convert',
            await shot('icon'),
            '-fuzz',
            '3%',
            '-fill',
            'black',
            '+opaque',
            colour,
            '-format',
            '%@',
            'info:',
          ),
        );
        const [width, height, left, top] = box.match(/\d+/g).map(Number);
        place = { x: left + (width >> 1), y: top + (height >> 1) };
        return width > 8 && width < 50;
      };
      await expect.poll(look).toBe(true);
      return place;
    },
  };
}

export const [CONNECTED, PAUSED] = ['#0f8573', '#c27200'];
