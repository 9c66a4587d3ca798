import { parse, TomlError } from 'smol-toml';
import { PkError } from '../../protocol/errors.js';
import type { Config } from './config.js';
import { decodeConfig } from './decode.js';
import { readConfigTable } from './fields.js';

const CONFIG_VERSION = 1;

export interface ParseOptions {
  /** Names the source in messages. */
  file?: string;
  /** Told of what does not stop the reading, such as an unknown key. */
  onWarning?: (warning: string) => void;
}

export function inFile(file: string | undefined, problem: string): string {
  return `${file ?? 'the configuration'}: ${problem}`;
}

/** Reads a configuration from the bytes or the text of a file. */
export function parseConfig(input: Uint8Array | string, { file, onWarning }: ParseOptions = {}): Config {
  const fail = (problem: string): never => {
    throw new PkError('config', inFile(file, problem));
  };
  const toml = decodeConfig(input);
  let table: unknown;
  try {
    table = parse(toml, { integersAsBigInt: true, maxDepth: 16 });
  } catch (error) {
    // The parser's own message quotes the file, keys and all. So it is neither shown nor kept as a cause.
    fail(error instanceof TomlError ? diagnose(toml, error.line) : 'it is not TOML');
  }
  const warn = (problem: string): void => onWarning?.(inFile(file, problem));
  const { version = CONFIG_VERSION, ...config } = readConfigTable(table, { fail, warn });
  if (version > CONFIG_VERSION)
    fail(`it has ConfigVersion ${version}, and this pk reads up to ${CONFIG_VERSION}. Upgrade pk`);
  return file === undefined ? config : { ...config, file };
}

function diagnose(toml: string, lineNumber: number): string {
  const lines = toml.split('\n');
  const firstTable = lines.findIndex((line) => line.trimStart().startsWith('['));
  const topLines = firstTable < 0 ? lines : lines.slice(0, firstTable);
  const linesSetting = (name: string): number[] =>
    topLines.flatMap((line, index) => (keyOf(line) === name ? [index + 1] : []));

  const [first, second] = linesSetting('psk');
  if (second) {
    const mend =
      'Keep one block of those that -genkeys prints (client, server or hybrid), and delete the others';
    return `Psk is set on line ${first} and again on line ${second}. ${mend}`;
  }
  const line = lines[lineNumber - 1] ?? '';
  const [earlier = lineNumber] = linesSetting(keyOf(line) ?? '');
  if (earlier < lineNumber)
    return `line ${lineNumber} sets the same key as line ${earlier}. Keep one of them`;
  if (/[\u2018-\u201f\u00ab\u00bb]/.test(line))
    return `line ${lineNumber} has curly quotes. Type plain ones (") in their place`;
  // In some code pages, half of a character reads as a backslash.
  if (line.includes('\ufffd')) return `line ${lineNumber} is in a legacy code page. Save the file as UTF-8`;
  if (line.includes('\\'))
    return `line ${lineNumber} has a backslash. Put a Windows path or a pattern in single quotes`;
  return `line ${lineNumber} is not valid TOML. Write Name = "text" or Name = 123, and start a comment with #`;
}

function keyOf(line: string): string | undefined {
  return /^\s*(\w+)\s*=/.exec(line)?.[1]?.toLowerCase();
}
