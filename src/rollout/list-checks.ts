import { type Check, notChecked, warn } from '../support/check.js';
import { listWords, plural } from '../support/text.js';
import type { StationList } from './lists/station-list.js';
import type { Fleet, Release } from './planning/fleet.js';
import { listStations } from './station-state.js';

/** What the operator should know about the list before anything is sent. */
export function listChecks(release: Release, { stations, source }: StationList, { wrongModel }: Fleet): Check[] {
  const models = 'bundle' in release ? release.bundle.models : [];
  const hasModels = stations[0]?.model !== undefined;
  const checks: Check[] = [];
  if (wrongModel.length > 0) {
    const names = listStations(wrongModel.map(({ id, model }) => `${id} (${model || 'no model'})`));
    const message = `the bundle is for ${listWords(models)}, so nothing is sent to ${plural(wrongModel.length, 'station')}: ${names}`;
    checks.push(warn('request.wrong-model', message, 'correct the model column, or add --allow request.wrong-model'));
  }
  if (hasModels !== models.length > 0) {
    const lack = hasModels
      ? `the ${'bundle' in release ? 'bundle' : 'request'} names none`
      : `${source} has no model column`;
    const fix = 'give a bundle that was signed with --model, and a list with a model column';
    checks.push(notChecked('request.model-unknown', `models not checked: ${lack}`, fix));
  }
  const spaced = stations.filter(({ id }) => /\s/.test(id)).map(({ id }) => `"${id}"`);
  if (spaced.length > 0) {
    const fix = 'remove what is a note or a total, and separate columns with a comma, a semicolon or a tab';
    checks.push(
      warn('input.odd-station', `taken for an identity, although it holds a space: ${listStations(spaced)}`, fix),
    );
  }
  return checks;
}
