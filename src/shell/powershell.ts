import { COMPLETIONS, FILE_OPTIONS, PLAIN_ALIASES } from './words.js';

const list = (words: string[]): string => words.map((word) => `'${word}'`).join(', ');

// A function's pipeline carries text, so archives go through a program's own pipe, which
// PowerShell leaves untouched from 7.4 on. On Windows, a bare `pk` is npm's PowerShell script, and no program.
const PROGRAM = `& $(if ($IsWindows) { 'pk.cmd' } else { 'pk' })`;
export const POWERSHELL = `${PLAIN_ALIASES.map(
  ([name, action]) =>
    `function ${name} { if ($MyInvocation.ExpectingInput) { $input | pk ${action} @args } else { pk ${action} @args } }`,
).join('\n')}
function pko { "$args" | pk copy }
function pkf([Parameter(Mandatory)][string]$File) { pk copy '--' $File }
function pkz { @() | pk copy @args }
function pkfr([string]$Folder = '.') { tar -czvf - '--' $Folder | ${PROGRAM} copy }
function pkpr { ${PROGRAM} paste @args | tar -xzpvf - }
Register-ArgumentCompleter -Native -CommandName pk -ScriptBlock {
  param($current, $command)
  $options = @{
${COMPLETIONS.map(({ action, options }) => `    '${action}' = @(${list(options)})`).join('\n')}
  }
  $action = $command.CommandElements | ForEach-Object { "$_" } |
    Where-Object { $_ -ne $current -and $options.ContainsKey($_) } | Select-Object -First 1
  $previous = "$($command.CommandElements[$(if ($current) { -2 } else { -1 })])"
  if ($previous -in @(${list(FILE_OPTIONS)})) { return }
  # PowerShell offers files unless it is given something.
  $withFiles = @(${list(COMPLETIONS.filter(({ takesFiles }) => takesFiles).map(({ action }) => action))})
  if ($action -and $action -notin $withFiles -and -not $current.StartsWith('-')) { return '' }
  $offered = if (-not $action) { $options.Keys } elseif ($current.StartsWith('-')) { $options[$action] } else { @() }
  $offered | Where-Object { $_.StartsWith($current) } | Sort-Object
}
`;
