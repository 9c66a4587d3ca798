import { PkError } from '../../protocol/errors.js';

interface SystemRelay {
  command: string[];
  user: string;
  /** Absent if systemd is to make the data folder, or if there is none. */
  writable?: string;
  usesStateDirectory: boolean;
  bindsLowPort: boolean;
}

/** systemd.syntax(7): a quoted word, with its specifier sign doubled. */
function quoted(word: string): string {
  if (/\p{Cc}/u.test(word)) throw new PkError('invalid', 'a unit cannot name a path with control characters');
  const escaped = word.replaceAll('%', '%%');
  return /^[\w./:@=-]+$/.test(word) ? escaped : `"${escaped.replace(/["\\]/g, '\\$&')}"`;
}

const commandLine = (command: string[]): string =>
  command.map((word, index) => quoted(index > 0 ? word.replaceAll('$', '$$$$') : word)).join(' ');

const relaySection = (command: string[]): string => `[Service]
ExecStart=${commandLine(command)}
ExecReload=kill -HUP $MAINPID
Restart=on-failure
RestartSec=2
LimitCORE=0
UMask=0077`;

/** A user's own systemd can neither grant a capability nor build a sandbox. */
export function userRelayUnit(command: string[]): string {
  return `# ~/.config/systemd/user/pk.service
[Unit]
Description=pk relay

${relaySection(command)}
NoNewPrivileges=yes

[Install]
WantedBy=default.target
`;
}

export function relayUnit({
  command,
  user,
  writable,
  usesStateDirectory,
  bindsLowPort,
}: SystemRelay): string {
  const capabilities = bindsLowPort ? 'CAP_NET_BIND_SERVICE' : '';
  const folder = usesStateDirectory
    ? 'StateDirectory=pk\nStateDirectoryMode=0700\n'
    : writable
      ? `ReadWritePaths=${quoted(writable)}\n`
      : '';
  return `# /etc/systemd/system/pk.service
[Unit]
Description=pk relay
After=network-online.target
Wants=network-online.target

${relaySection(command)}
User=${quoted(user)}
LimitNOFILE=65536
${folder}
# MemoryDenyWriteExecute is left out: Node compiles code as it runs.
CapabilityBoundingSet=${capabilities}
AmbientCapabilities=${capabilities}
NoNewPrivileges=yes
ProtectSystem=strict
ProtectHome=read-only
PrivateTmp=yes
PrivateDevices=yes
ProtectClock=yes
ProtectControlGroups=yes
ProtectHostname=yes
ProtectKernelLogs=yes
ProtectKernelModules=yes
ProtectKernelTunables=yes
ProtectProc=invisible
RestrictAddressFamilies=AF_INET AF_INET6 AF_UNIX AF_NETLINK
RestrictNamespaces=yes
RestrictRealtime=yes
RestrictSUIDSGID=yes
LockPersonality=yes
SystemCallArchitectures=native
SystemCallFilter=@system-service
SystemCallErrorNumber=EPERM

[Install]
WantedBy=multi-user.target
`;
}

export function agentUnit(command: string[]): string {
  return `# ~/.config/systemd/user/pk-sync.service
[Unit]
Description=pk clipboard sync
PartOf=graphical-session.target
After=graphical-session.target

[Service]
ExecStart=${commandLine(command)}
Restart=on-failure
RestartSec=5
LimitCORE=0

[Install]
WantedBy=graphical-session.target
`;
}
