import { rmSync, statSync, writeFileSync } from 'node:fs';
import { onInterrupt } from '../../support/cleanup.js';
import { OcppFwError } from '../../support/errors.js';
import { writeSmallFile } from '../../support/write-file.js';

export interface PlannedFile {
  path: string;
  data: string | Buffer;
  mode?: number;
  /** What the file holds now, if it is to be replaced. Any other existing file is an error. */
  replaces?: Buffer;
}

/** Writes files that belong together, in order. After a failure or an interrupt none of them is left. */
export async function writeTogether(files: readonly PlannedFile[]): Promise<void> {
  const written: PlannedFile[] = [];
  let writing: Promise<unknown> = Promise.resolve();
  let isInterrupted = false;
  const settle = onInterrupt(async () => {
    isInterrupted = true;
    await writing.catch(() => {});
    undo(written);
  });
  try {
    for (const file of files) {
      if (isInterrupted) throw new OcppFwError('interrupt.signal', 'stopped while writing', 'run the command again');
      const options = { mode: file.mode, overwrite: file.replaces !== undefined };
      writing = writeSmallFile(file.path, file.data, options).then(() => written.push(file));
      await writing;
    }
  } catch (error) {
    undo(written);
    throw error;
  } finally {
    settle();
  }
}

function undo(written: PlannedFile[]): void {
  for (const { path, replaces } of written.splice(0).reverse()) {
    if (replaces) writeFileSync(path, replaces);
    // A device such as /dev/stdout was written into, not made.
    else if (statSync(path, { throwIfNoEntry: false })?.isFile()) rmSync(path);
  }
}
