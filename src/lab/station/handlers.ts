import type { Device, Handlers } from './device.js';
import { refuseUnsignedUpdate, updateFirmware } from './firmware/update-request.js';
import { changeConfiguration, getConfiguration, getVariables, setVariables } from './security/configuration.js';
import { dataTransfer } from './security/iso15118.js';
import { getLog } from './security/log-upload.js';
import { certificateSigned } from './security/renewal.js';
import { deleteCertificate, getInstalledCertificateIds, installCertificate } from './security/root-messages.js';
import { plainTriggerMessage, triggerMessage } from './triggers.js';

const ALL_VERSIONS: Handlers = {
  CertificateSigned: certificateSigned,
  DataTransfer: dataTransfer,
  DeleteCertificate: deleteCertificate,
  GetInstalledCertificateIds: getInstalledCertificateIds,
  GetLog: getLog,
  InstallCertificate: installCertificate,
  Reset: reset,
};

const VERSION_1: Handlers = {
  ChangeConfiguration: changeConfiguration,
  ExtendedTriggerMessage: triggerMessage,
  GetConfiguration: getConfiguration,
  SignedUpdateFirmware: updateFirmware,
  TriggerMessage: plainTriggerMessage,
  UpdateFirmware: refuseUnsignedUpdate,
};

const VERSION_2: Handlers = {
  GetVariables: getVariables,
  SetVariables: setVariables,
  TriggerMessage: triggerMessage,
  UpdateFirmware: updateFirmware,
};

export function handlersOf(device: Device): Handlers {
  return { ...ALL_VERSIONS, ...(device.isV2 ? VERSION_2 : VERSION_1) };
}

function reset(device: Device, { type, evseId }: { type: string; evseId?: number }): object {
  if (evseId || type === 'ImmediateAndResume') return { status: 'Rejected' };
  const waits = type === 'OnIdle' && device.chargingConnectors.size > 0;
  device.startJob('reset', async (signal) => {
    if (waits) await device.until(() => device.chargingConnectors.size === 0, signal);
    await device.reboot(waits ? 'ScheduledReset' : 'RemoteReset', signal);
  });
  return { status: waits ? 'Scheduled' : 'Accepted' };
}
