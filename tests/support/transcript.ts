// A transcript in the manual: lines of `HOST$ COMMAND`, each followed by what it prints.
// `…` stands for the rest of a line, or by itself for any lines.
// A command that ends in `&`, or has the comment `# waits`, goes on beside the next ones.
import { stripVTControlCharacters } from 'node:util';

export function steps(text) {
  return text.split(/^(?=\w*\$ )/m).map((step) => {
    const [, host, command, output] = /^(\w+)\$ (.*)\n([^]*)$/.exec(step) ?? [];
    if (!host) throw new Error(`a transcript's command needs a prompt such as desk$: ${step}`);
    return { host, command, output };
  });
}

/** What differs from run to run. The first three are typed again in later commands. */
const VARYING = [
  /\b[a-z2-7]{26}#[a-z2-7]{53}\b/, // a link
  /\b\d+(?:-[a-z]{3,}){3}\b/, // a code
  /(?<=-o \. )[a-z2-7]{8}$|^[a-z2-7]{8}(?= )/, // the start of a link's id
  /\b[\da-f]{4}(?:-[\da-f]{4}){4}\b/, // a fingerprint
  /\d{4}-\d\d-\d\d(?:T[\d:.]+Z)?/,
  /[\d.]+ ms\b/,
  /(?<= )(?:now|\d+ s)(?= newest| behind)/,
].map(({ source }) => source);

const ANY_VARYING = new RegExp(`(${VARYING.join('|')})`, 'm');

const tidy = (text) => text.replace(/ +/g, ' ').replace(/ $/gm, '').trim();

const literally = (text) =>
  text
    .replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')
    .replace(/\n…(?=\n|$)/g, '(?:\\n.*)*?')
    .replaceAll('…', '.*');

/** Matches a transcript to a run, and remembers the run's own codes and links. */
export class Variables {
  #seen = new Map();

  /** What a terminal is left showing, with the home folder that the manual gives. */
  screen(raw, home) {
    const lines = stripVTControlCharacters(raw).replace(/\r+\n/g, '\n').replace(/^.*\r/gm, '');
    return tidy(lines.replaceAll(home, '/home/me'));
  }

  pattern(output, goesOn) {
    const parts = tidy(output).split(ANY_VARYING);
    const source = parts.map((part, index) => (index % 2 ? `(${VARYING.join('|')})` : literally(part)));
    return new RegExp(`(?<![^])${source.join('')}${goesOn ? '' : '(?![^])'}`, 'm');
  }

  learn(output, match) {
    const shown = tidy(output)
      .split(ANY_VARYING)
      .filter((_, index) => index % 2);
    shown.forEach((value, index) => this.#seen.set(value, match[index + 1]));
  }

  fill(command) {
    return command.replace(/[\w#-]{8,}/g, (word) => this.#seen.get(word) ?? word);
  }
}
