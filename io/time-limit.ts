import vm from 'node:vm';

const guard = { script: new vm.Script('work()'), context: vm.createContext() };

/** Whether `work` ended in time. Only a script's timeout can stop a regular expression that backtracks without end. */
export function endsWithin(milliseconds: number, work: () => void): boolean {
  guard.context.work = work;
  try {
    guard.script.runInContext(guard.context, { timeout: milliseconds });
    return true;
  } catch (error) {
    if ((error as { code?: unknown }).code !== 'ERR_SCRIPT_EXECUTION_TIMEOUT') throw error;
    return false;
  }
}
