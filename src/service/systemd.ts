import { PkError } from '../../protocol/errors.js';

export interface RelayService {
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

export function relayUnit({
  command,
  user,
  writable,
  usesStateDirectory,
  bindsLowPort,
}: RelayService): string {
  const capabilities = bindsLowPort ? 'CAP_NET_BIND_SERVICE' : '';
  const folder = usesStateDirectory
    ? 'StateDirectory=pk\nStateDirectoryMode=0700\n'
    : writable
      ? `ReadWritePaths=${quoted(writable)}\n`
      : '';
  return `# Save as /etc/systemd/system/pk.service, then: systemctl enable --now pk
[Unit]
Description=pk relay
After=network-online.target
Wants=network-online.target

[Service]
ExecStart=${commandLine(command)}
ExecReload=kill -HUP $MAINPID
User=${quoted(user)}
Restart=on-failure
RestartSec=2
LimitNOFILE=65536
LimitCORE=0
UMask=0077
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
  return `# Save as ~/.config/systemd/user/pk-sync.service, then: systemctl --user enable --now pk-sync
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
