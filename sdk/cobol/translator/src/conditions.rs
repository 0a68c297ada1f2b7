//! The RESP value of every condition that a program may name.

use crate::tokens::Token;
use filectl_types::Condition;

/// Those that no file command raises, in runs of consecutive values.
const OTHERS: &[(u32, &str)] = &[
    (1, "ERROR RDATT WRBRK EOF EODS EOC INBFMH ENDINPT NONVAL NOSTART TERMIDERR"),
    (23, "QZERO SIGNAL QBUSY ITEMERR PGMIDERR TRANSIDERR ENDDATA INVTSREQ EXPIRED RETPAGE"),
    (33, "RTEFAIL RTESOME TSIOERR MAPFAIL INVERRTERM INVMPSZ IGREQID OVERFLOW INVLDC NOSTG"),
    (43, "JIDERR QIDERR NOJBUFSP DSSTAT SELNERR FUNCERR UNEXPIN NOPASSBKRD NOPASSBKWR"),
    (55, "ENQBUSY ENVDEFERR IGREQCD SESSIONERR SYSBUSY SESSBUSY NOTALLOC CBIDERR INVEXITREQ"),
    (64, "INVPARTNSET INVPARTN PARTNFAIL"),
    (69, "USERIDERR"),
    (71, "VOLIDERR"),
    (80, "NOSPOOL TERMERR"),
    (83, "END"),
    (85, "ALLOCERR STRELERR OPENERR SPOLBUSY SPOLERR NODEIDERR TASKIDERR TCIDERR DSNNOTFOUND"),
    (95, "MODELIDERR OUTDESCRERR PARTNERIDERR PROFILEIDERR NETNAMEIDERR"),
    (102, "UOWNOTFOUND UOWLNOTFOUND"),
    (110, "CONTAINERERR"),
    (112, "TOKENERR"),
    (122, "CHANNELERR CCSIDERR TIMEDOUT CODEPAGEERR"),
];

pub(crate) fn resp(name: &Token<'_>) -> Result<u32, String> {
    let files = Condition::ALL.iter().filter(|&&condition| condition != Condition::Abend);
    let all = files
        .map(|condition| (condition.name(), condition.resp()))
        .chain([("DSIDERR", Condition::FileNotFound.resp())])
        .chain(OTHERS.iter().flat_map(|&(first, names)| names.split(' ').zip(first..)));
    all.clone().find(|(known, _)| name.is(known)).map(|(_, resp)| resp).ok_or_else(|| {
        let hint = filectl_text::did_you_mean(&name.word(), all.map(|(known, _)| known));
        format!("`{}` is not a condition{hint}", name.word())
    })
}
