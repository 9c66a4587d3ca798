// Windows has no process groups. A job holds a process and all that it starts.
import { bind, closeHandle, kernel, openProcess, type Handle } from './calls.js';

const create = bind<Handle>(kernel, 'HANDLE CreateJobObjectW(void *, void *)');
const setInformation = bind(kernel, 'int SetInformationJobObject(HANDLE, int, void *, uint)');

const assign = bind(kernel, 'int AssignProcessToJobObject(HANDLE, HANDLE)');
const terminate = bind(kernel, 'int TerminateJobObject(HANDLE, uint)');

/** JOBOBJECT_EXTENDED_LIMIT_INFORMATION, on 64 bits. */
const LIMITS = { kind: 9, size: 144, flagsAt: 16 };
const KILL_ON_JOB_CLOSE = 0x2000;
const PROCESS_SET_QUOTA_AND_TERMINATE = 0x0101;

/** Until the result is called, the process and its children die with pk. It ends them, or else lets them be. */
export function contain(pid: number): (isToEnd: boolean) => void {
  const [job, process] = [create(null, null), openProcess(PROCESS_SET_QUOTA_AND_TERMINATE, 0, pid)];
  const limit = (flags: number): void => {
    const information = Buffer.alloc(LIMITS.size);
    information.writeUInt32LE(flags, LIMITS.flagsAt);
    setInformation(job, LIMITS.kind, information, LIMITS.size);
  };
  limit(KILL_ON_JOB_CLOSE);
  assign(job, process);
  closeHandle(process);
  return (isToEnd) => {
    if (isToEnd) terminate(job, 1);
    else limit(0);
    closeHandle(job);
  };
}
