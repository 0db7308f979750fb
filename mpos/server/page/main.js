// Starts each part of the page, and then signs in.

import { startCards } from "./cards.js";
import { guardClicks } from "./clicks.js";
import { startDay } from "./day.js";
import { startDecode } from "./decode.js";
import { startPay } from "./pay.js";
import { startPayments } from "./payments.js";
import { startReaders } from "./readers.js";
import { startReceipt } from "./receipt.js";
import { startRelay } from "./relay.js";
import { startSession } from "./session.js";
import { startTabs } from "./tabs.js";
import { startTaps } from "./taps.js";
import { startWrite } from "./write.js";

guardClicks();
startPayments();
startReaders();
startTaps();
startWrite();
startReceipt();
startPay();
startDay();
startDecode();
startCards();
startRelay();
startTabs();
startSession();
