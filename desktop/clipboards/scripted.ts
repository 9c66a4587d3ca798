// A clipboard behind fixed scripts, as on macOS and Windows. Content crosses as base64, so no locale can touch it.
import { utf8 } from '../../crypto/bytes.js';
import { PkError } from '../../protocol/errors.js';
import type { Clipboard, Nothing, Written } from '../clipboard.js';
import { entryOf, filesEntry, typeOf } from '../entries/entry.js';
import { decodeHtml, withCharset } from '../entries/html.js';
import { ask, follow, tell, type Tool } from './tools.js';

export interface Scripts {
  name: string;
  tool: Tool;
  /** The arguments that run a script. */
  invoke(script: string): string[];
  /** A file's path as the scripts' system spells it, if that differs. */
  nativePath?(path: string): Promise<string>;
  /** The reverse. */
  ownPath?(path: string): Promise<string>;
  /** Prints `empty`, `secret` or `other-type`. Or `files:`, or `content:` and perhaps a line `html:`, with base64. */
  read(evenSecret: boolean, withHtml: boolean): string;
  /** Reads a JSON object with any of `text`, `html`, `image`, its `type`, and `path`, each in base64. Paths are parted by NULs. */
  write: string;
  /** Prints a line when it is ready, and one at each change. */
  watch: string;
}

const NOTHING: Nothing[] = ['secret', 'other-type'];
const base64 = (bytes: Uint8Array): string => Buffer.from(bytes).toString('base64');

const imageParts = (image: Uint8Array): Record<string, string> => ({
  image: base64(image),
  type: base64(utf8(typeOf(image))),
});

export function scriptedClipboard(scripts: Scripts): Clipboard {
  const { name, tool } = scripts;
  const put = (parts: Record<string, string | undefined>): Promise<Written> =>
    tell(tool, scripts.invoke(scripts.write), utf8(JSON.stringify(parts)));
  return {
    name,
    async read(maxBytes, { evenSecret = false, withHtml = false, signal } = {}) {
      const fetch = (html: boolean): Promise<Uint8Array | undefined> =>
        ask(tool, scripts.invoke(scripts.read(evenSecret, html)), Math.ceil(maxBytes / 3) * 4 + 32, signal);
      const output = (await fetch(withHtml)) ?? (withHtml ? await fetch(false) : undefined);
      if (!output) return 'too-large';
      const answer = Buffer.from(output).toString().trim();
      const [bytes, html, files] = ['content:', 'html:', 'files:'].map((label) => {
        const line = answer.split('\n').find((each) => each.startsWith(label));
        return line === undefined ? undefined : Buffer.from(line.slice(label.length), 'base64');
      });
      if (files)
        return filesEntry(
          await Promise.all(
            files
              .toString()
              .split('\0')
              .map(async (path) => (await scripts.ownPath?.(path)) ?? path),
          ),
        );
      if (bytes) {
        if (bytes.length > maxBytes) return 'too-large';
        const entry = bytes.length === 0 ? 'cleared' : (entryOf(bytes) ?? 'other-type');
        return typeof entry === 'object' && html ? { ...entry, html: decodeHtml(html) } : entry;
      }
      // On these systems a copy outlives its program.
      if (answer === 'empty') return 'cleared';
      const nothing = NOTHING.find((word) => word === answer);
      if (!nothing)
        throw new PkError('clipboard', `${tool.command} gave an answer that pk does not understand`);
      return nothing;
    },
    write: ({ kind, bytes, html }) =>
      put(
        kind === 'image'
          ? imageParts(bytes)
          : { text: base64(bytes), html: html && base64(withCharset(html)) },
      ),
    async offer({ paths, image }) {
      const native = await Promise.all(paths.map(async (path) => (await scripts.nativePath?.(path)) ?? path));
      return put({
        text: base64(filesEntry(paths).bytes),
        path: base64(utf8(native.join('\0'))),
        ...(image && imageParts(image)),
      });
    },
    clear: () => put({}),
    watch: (onChange, onFailure, signal) =>
      new Promise((resolve, reject) => {
        let onOutput = (): void => {
          onOutput = onChange;
          watching.catch(onFailure);
          resolve();
        };
        const watching = follow(tool, scripts.invoke(scripts.watch), () => onOutput(), signal);
        watching.catch(reject);
      }),
  };
}
