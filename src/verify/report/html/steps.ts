import type { Check } from '../../../support/check.js';
import { type Area, areaOf } from '../../../support/codes.js';
import { type TargetResult, verdictOf } from '../../result.js';
import { type Markup, markup } from '../markup.js';
import { MARKS, RESULT_WORDS } from '../report.js';
import { exchangeOf } from '../summary.js';

const STEPS: readonly (readonly [string, readonly Area[]])[] = [
  ['Request', ['request', 'bundle', 'input']],
  ['Certificate', ['certificate']],
  ['Revocation', ['revocation']],
  ['Download', ['transfer']],
  ['Signature', ['signature']],
];
const WORST_FIRST: readonly Check['result'][] = ['fail', 'not-checked', 'warn', 'pass'];

/** A target's verdict, with the steps of L01 drawn in a row. */
export function targetCard(result: TargetResult): Markup {
  const outcome = result.ok ? 'pass' : 'fail';
  return markup`
<article class="target ${outcome}">
  <h3><span class="name">${result.target}</span> <span class="verdict">${MARKS[outcome]} ${verdictOf(result)}</span></h3>
  <ol class="steps">${STEPS.map(([name, areas]) =>
    step(
      name,
      result.checks.filter(({ code }) => areas.includes(areaOf(code))),
    ),
  )}
  </ol>
  <p class="exchange">The station would send: ${exchangeOf(result)}</p>
</article>`;
}

function step(name: string, checks: readonly Check[]): Markup {
  const [worst] = WORST_FIRST.flatMap((result) => checks.filter((check) => check.result === result));
  const note = !worst ? 'not reached' : worst.result === 'fail' ? worst.code : RESULT_WORDS[worst.result];
  return markup`
    <li class="${worst?.result ?? 'not-reached'}"><span class="mark">${worst ? MARKS[worst.result] : '–'}</span><b>${name}</b><small>${note}</small></li>`;
}
