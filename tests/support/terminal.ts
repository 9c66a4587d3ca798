import { execFileSync } from 'node:child_process';
import { expect, onTestFinished } from 'vitest';

/** A real terminal with `shell` in it, on a tmux server of the machine's own. */
export function terminal(user, shell = 'bash --norc --noprofile') {
  const env = { ...user.env, LANG: 'C.UTF-8', PS1: '$ ' };
  const socket = user.path('tmux.socket');
  const tmux = (...args) =>
    execFileSync('tmux', ['-S', socket, '-f', '/dev/null', ...args], {
      env,
      cwd: user.home,
      encoding: 'utf8',
    });
  tmux('new-session', '-d', '-x', '120', '-y', '60', shell);
  onTestFinished(() => void tmux('kill-server'));
  const screen = () => tmux('capture-pane', '-p', '-J').replace(/ +$/gm, '');
  return {
    tmux,
    screen,
    press: (...keys) => tmux('send-keys', ...keys),
    enter: (line) => (tmux('send-keys', '-l', line), tmux('send-keys', 'Enter')),
    shows: (pattern) => expect.poll(screen).toMatch(pattern),
  };
}
