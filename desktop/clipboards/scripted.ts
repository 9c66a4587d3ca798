// A clipboard behind fixed scripts, as on macOS and Windows. Content crosses as base64, so no locale can touch it.
import { utf8 } from '../../crypto/bytes.js';
import { PkError } from '../../protocol/errors.js';
import type { Clipboard, Nothing, Written } from '../clipboard.js';
import { entryOf } from '../entry.js';
import { ask, follow, tell, type Tool } from '../tools.js';

export interface Scripts {
  name: string;
  tool: Tool;
  /** The arguments that run a script. */
  invoke(script: string): string[];
  /** A file's path as the scripts' system spells it, if that differs. */
  nativePath?(path: string): Promise<string>;
  /** Prints `empty`, `secret`, `other-type`, or `content:` and base64. */
  read(evenSecret: boolean): string;
  /** Reads a JSON object with any of `text`, `image` and `path`, each in base64. */
  write: string;
  /** Prints a line when it is ready, and one at each change. */
  watch: string;
}

const NOTHING: Nothing[] = ['empty', 'secret', 'other-type'];
const base64 = (bytes: Uint8Array): string => Buffer.from(bytes).toString('base64');

export function scriptedClipboard(scripts: Scripts): Clipboard {
  const { name, tool } = scripts;
  const put = (parts: Record<string, string | undefined>): Promise<Written> =>
    tell(tool, scripts.invoke(scripts.write), utf8(JSON.stringify(parts)));
  return {
    name,
    async read(maxBytes, { evenSecret = false, signal } = {}) {
      const output = await ask(
        tool,
        scripts.invoke(scripts.read(evenSecret)),
        Math.ceil(maxBytes / 3) * 4 + 32,
        signal,
      );
      if (!output) return 'too-large';
      const answer = Buffer.from(output).toString().trim();
      if (answer.startsWith('content:')) {
        const bytes = Buffer.from(answer.slice('content:'.length), 'base64');
        return bytes.length > maxBytes
          ? 'too-large'
          : bytes.length === 0
            ? 'empty'
            : (entryOf(bytes) ?? 'other-type');
      }
      const nothing = NOTHING.find((word) => word === answer);
      if (!nothing)
        throw new PkError('clipboard', `${tool.command} gave an answer that pk does not understand`);
      return nothing;
    },
    write: ({ kind, bytes }) => put({ [kind]: base64(bytes) }),
    offer: async ({ path, image }) =>
      put({
        text: base64(utf8(path)),
        path: base64(utf8((await scripts.nativePath?.(path)) ?? path)),
        image: image && base64(image),
      }),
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
