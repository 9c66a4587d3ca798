// What a person sees, in a real terminal.
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { noise, text } from '../support/bytes.js';
import { testRelay } from '../support/relay.js';
import { KEYS, machine, ok } from '../support/sandbox.js';
import { terminal } from '../support/terminal.js';

test('copy from a terminal says how to end the input', async () => {
  const relay = await testRelay();
  const term = terminal(relay.machine());
  term.enter('pk copy');
  await term.shows(/press Ctrl-D/);
  term.enter('typed');
  term.press('C-d');
  await term.shows(/Copied 6 B/);
  expect(text(await relay.client().paste())).toBe('typed\n');
});

test('a pasted line may be long and hold any character, and the editing keys work', async () => {
  const relay = await testRelay();
  const user = relay.machine();
  const term = terminal(user);
  const long = `${'é0123456789'.repeat(5000)}\t\x1b[1m`;
  fs.writeFileSync(user.path('long'), `${long}\n`);
  term.enter('pk copy');
  await term.shows(/press Ctrl-D/);
  term.tmux('load-buffer', 'long', ';', 'paste-buffer');
  term.press('wrong', 'C-u', 'one two', 'C-w', 'é', 'BSpace', 'C-z');
  await term.shows(/Stopped/);
  term.enter('fg');
  await expect.poll(() => term.tmux('display-message', '-p', '#{pane_current_command}')).not.toMatch(/bash/);
  term.press('three', 'C-d', 'C-d');
  await term.shows(/Copied/);
  expect(text(await relay.client().paste())).toBe(`${long}\none three`);
});

test.each([
  ['is copied', 'ahead', /Copied 6 B.*exit 0/s],
  ['is refused if the terminal has cut it', 'x'.repeat(5000), /cut a long line.*exit 1/s],
])('what is typed before pk has started %s', async (_, line, outcome) => {
  const user = (await testRelay()).machine();
  await ok(user.sh('mkfifo go'));
  const term = terminal(user, `sh -c 'cat go; pk copy; echo "exit $?"; sleep 600'`);
  term.press(line, 'Enter', 'C-d');
  await term.shows(line.slice(0, 5));
  await fs.promises.writeFile(user.path('go'), '');
  await term.shows(outcome);
});

test('one signal ends a command whose message waits for a stopped terminal', async () => {
  const relay = await testRelay();
  const user = relay.machine();
  await ok(user.sh('mkdir folder && mkfifo folder/pipe input'));
  // It warns of the pipe in the folder, and then waits for the named one.
  const term = terminal(
    user,
    `sh -c 'read go; pk copy folder input & echo $! > pid; wait $! 2> /dev/null; echo $? > code; sleep 600'`,
  );
  term.press('C-s', 'Enter');
  const input = await fs.promises.open(user.path('input'), 'w');
  process.kill(Number(fs.readFileSync(user.path('pid'), 'utf8')), 'SIGTERM');
  await expect.poll(() => fs.readFileSync(user.path('code'), 'utf8')).toBe('143\n');
  await input.close();
});

test('a read-once clip is typed unseen, and Ctrl-C gives the terminal back as it was', async () => {
  const relay = await testRelay();
  // Unlike bash, this shell does not mend a terminal after a command.
  const term = terminal(relay.machine(), 'sh');
  term.enter('stty -g > before; pk copy -once');
  await term.shows(/It is not shown/);
  term.press('hunter3', 'BSpace', '2', 'Enter', 'and', 'Tab', 'more', 'Enter', 'C-d');
  await term.shows(/Copied 17 B\.\n[$#]/);
  term.enter('pk copy -once -channel other');
  await term.shows(/It is not shown.*It is not shown/s);
  term.press('hunter4', 'Enter', 'C-c');
  await term.shows(/shown\.\n+[$#]\n*$/);
  term.enter('stty -g | cmp - before; echo "compared $?"');
  await term.shows(/compared 0/);
  expect(term.screen()).not.toContain('hunter');
  await relay.until({ clips: 1 });
  expect(text(await relay.client().paste())).toBe('hunter2\nand\tmore\n');
});

test('a folder is named, with the way to restore it', async () => {
  const user = (await testRelay()).machine();
  await ok(user.sh('mkdir photos && pk copy photos'));
  const term = terminal(user);
  term.enter('pk move; echo "exit $?"');
  await term.shows(/a folder .*\(photos\).*`-o \.`.*\nexit 1/s);
});

test('one signal ends a paste to a terminal that has been stopped', async () => {
  const relay = await testRelay();
  const user = relay.machine();
  await relay.client().copy('line\n'.repeat(100_000));
  const term = terminal(
    user,
    `sh -c 'read go; pk paste & echo $! > pid; wait $! 2> /dev/null; echo $? > code; sleep 600'`,
  );
  term.press('C-s', 'Enter');
  // The write that blocks starts the thread pool, whose threads make the count pass Node's own seven.
  const pid = () => Number(fs.readFileSync(user.path('pid'), 'utf8'));
  await expect.poll(() => fs.readdirSync(`/proc/${pid()}/task`).length).toBeGreaterThan(7);
  process.kill(pid(), 'SIGTERM');
  await expect.poll(() => fs.readFileSync(user.path('code'), 'utf8')).toBe('143\n');
});

test('binary content is refused with a hint, and -o - forces it', async () => {
  const relay = await testRelay();
  await relay.client().copy(Buffer.from('shown\0anyway\n'));
  const term = terminal(relay.machine());
  term.enter('pk paste; echo "exit $?"');
  await term.shows(/binary.*-o -\.\nexit 1/s);
  expect(term.screen()).not.toContain('shown');
  term.enter('pk paste -o -; echo "exit $?"');
  await term.shows(/shownanyway\nexit 0/);
});

test('a long transfer shows its progress and speed, and erases them', async () => {
  const user = (await testRelay()).machine();
  fs.writeFileSync(user.path('part'), noise(1024));
  const term = terminal(user);
  term.enter('(cat part; read -r) | pk copy');
  await term.shows(/encrypting 1 KiB, .*\/s/);
  term.press('Enter');
  await term.shows(/Copied 1 KiB/);
  expect(
    term
      .screen()
      .split('\n')
      .filter((line) => /encrypting.*Copied|Copied.*\/s/.test(line)),
  ).toEqual([]);
});

test('a hangup ends a transfer, unless it has left the terminal’s session, where its progress line does not', async () => {
  const relay = await testRelay();
  const user = relay.machine();
  await ok(user.sh('mkfifo input'));
  const input = fs.openSync(user.path('input'), 'r+');
  const term = terminal(user);
  term.tmux('new-window', 'setsid pk copy < input & pk pull -quiet');
  fs.writeSync(input, 'first');
  await term.shows(/encrypting 5 B/);
  await relay.until({ waiting: 1 });
  term.tmux('kill-window');
  await relay.until({ waiting: 0 });
  fs.writeSync(input, ' second');
  // A redraw comes five times a second, and shows in nothing once the terminal is gone.
  await sleep(500);
  fs.closeSync(input);
  await relay.until({ clips: 1 });
  expect(text(await relay.client().paste())).toBe('first second');
});

test('a misspelt key and an exposed file are warned of, and the run goes on', async () => {
  const user = (await testRelay()).machine({ Timout: 1 });
  fs.chmodSync(user.file, 0o644);
  const term = terminal(user);
  term.enter('echo x | pk copy');
  await term.shows(/warning: .*chmod 600.*warning: .*Did you mean Timeout\?\nCopied 2 B/s);
});

test('a password is asked for, and not echoed', async () => {
  const term = terminal(machine());
  term.enter('pk genkeys -password');
  await term.shows(/Password:/);
  term.enter('correct horse battery staple');
  await term.shows(KEYS.Psk);
  expect(term.screen()).not.toContain('horse');
});

const SHELLS = [
  ['bash', 'bash --norc --noprofile', 'eval "$(pk shell-init bash)"'],
  ['zsh', 'zsh -f', 'eval "$(pk shell-init zsh)"'],
  ['fish', 'fish --no-config', 'pk shell-init fish | source'],
];

test.each(SHELLS)('the aliases work in %s', async (_, shell, setUp) => {
  const relay = await testRelay();
  const user = relay.machine();
  fs.mkdirSync(user.path('a folder'));
  fs.mkdirSync(user.path('out'));
  fs.writeFileSync(user.path('a folder/a file'), 'file\n');
  const run = (line) =>
    ok(
      user.startCommand([...shell.split(' '), '-c', `${setUp}\n${line}`], {
        stdio: ['ignore', 'pipe', 'pipe'],
      }).done,
    );
  expect(
    await run(
      `pko -n 'two  words' && pkp && pkf 'a folder/a file' && pkm && echo c | pkc && pkp && pkz && pkp`,
    ),
  ).toBe('-n two  words\nfile\nc\n');
  await run(`pkfr 'a folder' && cd out && pkpr`);
  expect(fs.readFileSync(user.path('out/a folder/a file'), 'utf8')).toBe('file\n');
  const pulled = run('pkpull');
  await relay.until({ waiting: 1 });
  await run('echo live | pkpush');
  expect(await pulled).toBe('live\n');
});

test.each(SHELLS)('actions and options complete in %s', async (_, shell, setUp) => {
  const term = terminal(machine(), shell);
  term.enter(`${setUp}; printf 'set %s\\n' up`);
  await term.shows(/set up/);
  term.press('pk genk', 'Tab');
  await term.shows(/pk genkeys/);
  term.press('-pas', 'Tab');
  await term.shows(/pk genkeys -password/);
});

test('a link and its password are asked for at the terminal, even when standard input is the content', async () => {
  const relay = await testRelay({ publicUrl: 'https://relay.example.org/' });
  const { enter, shows, screen } = terminal(relay.machine());
  enter('echo the-content | pk send -password');
  for (const prompt of [/Password:$/m, /Again:$/m]) await shows(prompt).then(() => enter('hunter2'));
  await shows(/Whoever has this link and its password can fetch 12 B for 24 h[^]*█[^]*^https:/m);
  const [link] = /https:\S+/.exec(screen());
  enter('clear; pk receive');
  await shows(/^Link:$/m);
  enter(link.replace('https://relay.example.org', `pk://${relay.address}`));
  await shows(/^Link: .*\nPassword:$/m);
  enter('hunter2');
  await shows(/^the-content$/m);
  expect(screen()).not.toContain('hunter2');
});

test.each([
  [24, 'send .piknik.toml', /#[a-z2-7]{53}\n\S*[#$]\n*$/],
  [24, 'request', /#[a-z2-7]{53}\n\S*[#$]\n*$/],
  [24, 'invite', /pk join \S+ \d+(-[a-z]+){3}\n*$/],
  [50, 'send .piknik.toml', /█.*#[a-z2-7]{53}\n\S*[#$]\n*$/s],
])(
  'on 80 by %i, pk %s ends with what is to be copied, and shows a QR code only whole',
  async (rows, line, ending) => {
    const relay = await testRelay({ httpListen: '127.0.0.1:0' });
    const { enter, shows, screen, tmux } = terminal(
      relay.machine({ PublicUrl: 'https://relay.example.org/' }),
    );
    tmux('resize-window', '-x', '80', '-y', `${rows}`);
    enter(`pk ${line}`);
    await shows(ending);
    expect([0, 3]).toContain(screen().split('█ ▄▄▄▄▄ █').length - 1);
  },
);

test('a binary file is named, with the way to save it', async () => {
  const relay = await testRelay();
  await relay.client().copy(Buffer.from([0, 1, 2]), { name: 'scan.pdf' });
  const { enter, shows } = terminal(relay.machine());
  enter('pk');
  await shows(/the file scan\.pdf is binary.*`-o \.`/);
});

test.each(SHELLS)('in %s, files complete only where one can stand', async (_, shell, setUp) => {
  const user = machine();
  fs.writeFileSync(user.path('zebra.txt'), '');
  const { enter, press, shows, screen } = terminal(user, shell);
  enter(`${setUp}; echo re''ady`);
  await shows(/ready/);
  press('pk revoke zeb', 'Tab', ' -config zeb', 'Tab');
  await shows(/-config zebra\.txt/);
  expect(screen()).toMatch(/revoke zeb -config/);
  press('C-u', 'pk copy zeb', 'Tab');
  await shows(/copy zebra\.txt/);
});
