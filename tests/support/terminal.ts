import { execFileSync } from 'node:child_process';
import { expect, onTestFinished } from 'vitest';

/** A real terminal with `shell` in it, on a tmux server of the machine's own. */
export function terminal(user, shell = 'bash --norc --noprofile') {
  const env = {
    ...user.env,
    LANG: 'C.UTF-8',
    PS1: '$ ',
    HISTFILE: '/dev/null',
    NODE_DISABLE_COMPILE_CACHE: '1',
  };
  const socket = user.path('tmux.socket');
  const tmux = (...args) =>
    execFileSync('tmux', ['-S', socket, '-f', '/dev/null', ...args], {
      env,
      cwd: user.home,
      encoding: 'utf8',
    });
  tmux('new-session', '-d', '-x', '120', '-y', '60', shell);
  const shellGroup = Number(tmux('display-message', '-p', '#{pane_pid}'));
  onTestFinished(() => {
    // Killed, so that it writes nothing into a home that is being removed. The server ends with it.
    process.kill(-shellGroup, 'SIGKILL');
  });
  const screen = () => tmux('capture-pane', '-p', '-J').replace(/ +$/gm, '');
  return {
    tmux,
    screen,
    press: (...keys) => tmux('send-keys', '--', ...keys),
    enter: (line) => (tmux('send-keys', '-l', '--', line), tmux('send-keys', 'Enter')),
    shows: (pattern) => expect.poll(screen).toMatch(pattern),
  };
}
