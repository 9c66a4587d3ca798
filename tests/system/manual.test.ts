// The README and the guides, run from their own Markdown.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { machineIn } from '../support/lan.js';
import { blocks, read, targets } from '../support/manual.js';
import { cable, namespace } from '../support/network.js';
import { steps, Variables } from '../support/transcript.js';

const GUIDES = targets(/^### Guides$(.*?)^#/ms.exec(read('README.md'))[1]);

/** The blocks that are no transcripts, by how they start, with the test that covers each. */
const NOT_RUN_HERE = {
  'README.md': [
    'npm install --global', // install.test.ts. `npm test` is this project's quick suite
    'npm run package', // executable.test.ts, without the `sudo install`
  ],
  'docs/moving-the-relay.md': ['pk service server -uninstall', 'perl'], // moving.test.ts
  'docs/internet-relay.md': [
    'ssh root@relay.example.org', // services.test.ts, from its second line on
    'pk server is running', // services.test.ts
  ],
};

/** These start from empty homes. The others go on from the pairing of Getting started. */
const FROM_NOTHING = ['README.md', 'docs/getting-started.md', 'docs/phone.md'];

const transcripts = (page) => blocks(page).filter(({ language }) => language === 'console');

/** `desk` is 192.168.1.20, and the other machines are on its network. */
function machines() {
  const [here, there] = [namespace(), namespace()];
  cable([here, 'eth0', '192.168.1.20/24'], [there, 'eth0', '192.168.1.21/24']);
  const all = {
    desk: machineIn(here, 'desk'),
    laptop: machineIn(there, 'laptop'),
    friend: machineIn(there, 'friend'),
  };
  fs.writeFileSync(all.desk.path('report.pdf'), Buffer.alloc(48 * 1024));
  fs.writeFileSync(all.friend.path('scan.pdf'), Buffer.alloc(96 * 1024));
  return all;
}

async function play(all, variables, { host, command, output }) {
  const line = variables.fill(command);
  // `script` gives it a terminal, without which pk prints no notes.
  const running = all[host].startCommand(['script', '-qec', line.replace(/ &$/, ''), '/dev/null']);
  const screen = () => variables.screen(running.read('stdout'), all[host].home);
  const goesOn = / &$|# waits/.test(line);
  const pattern = variables.pattern(output, goesOn);
  const [, answer] = /\[y\/n\] (.*\n)/i.exec(output) ?? [];
  if (answer) {
    await running.until('stdout', /\[y\/n\] /i);
    running.child.stdin.write(answer);
  }
  if (goesOn) await expect.poll(screen, { message: line }).toMatch(pattern);
  else {
    const { code } = await running.done;
    expect(screen(), line).toMatch(pattern);
    expect(code !== 0, `whether ${line} fails`).toBe(/^pk: (?!warning)/m.test(output));
  }
  variables.learn(output, pattern.exec(screen()));
}

test.each(['README.md', ...GUIDES])('%s has no block that goes unrun unnoticed', (page) => {
  const others = blocks(page).filter(({ language }) => language !== 'console');
  const known = NOT_RUN_HERE[page] ?? [];
  expect(others.map(({ text }, index) => text.slice(0, known[index]?.length))).toEqual(known);
  expect(blocks(page)).not.toEqual([]);
});

test.each(['README.md', ...GUIDES].filter((page) => transcripts(page).length > 0))(
  'the commands of %s print what it shows',
  async (page) => {
    const pairing = FROM_NOTHING.includes(page) ? [] : transcripts('docs/getting-started.md').slice(0, 1);
    const [all, variables] = [machines(), new Variables()];
    for (const { text } of [...pairing, ...transcripts(page)])
      for (const step of steps(text)) await play(all, variables, step);
  },
);
