      *> Runs one statement for each line of its input, and shows the
      *> status. A line is a verb, a blank and a record. An indexed
      *> record is a key, a shared key and a unique key, of two bytes
      *> each, and up to four more. A relative one follows its number.
       IDENTIFICATION DIVISION.
       PROGRAM-ID. VERBS.
       ENVIRONMENT DIVISION.
       INPUT-OUTPUT SECTION.
       FILE-CONTROL.
           SELECT K ASSIGN "KEYED" ORGANIZATION INDEXED ACCESS DYNAMIC
               RECORD KEY K-KEY ALTERNATE KEY K-SHARED WITH DUPLICATES
               ALTERNATE KEY K-UNIQUE STATUS FS.
           SELECT Q ASSIGN "KEYED" ORGANIZATION INDEXED
               RECORD KEY Q-KEY STATUS FS.
           SELECT L ASSIGN "KEYED" ORGANIZATION INDEXED ACCESS RANDOM
               RECORD KEY L-KEY LOCK MODE AUTOMATIC STATUS FS.
           SELECT OPTIONAL R ASSIGN "SLOTS" ORGANIZATION RELATIVE
               ACCESS DYNAMIC RELATIVE KEY RN STATUS FS.
           SELECT S ASSIGN "SLOTS" ORGANIZATION RELATIVE
               RELATIVE KEY SN STATUS FS.
           SELECT N ASSIGN "SLOTS" ORGANIZATION RELATIVE STATUS FS.
           SELECT WORK-FILE ASSIGN "work".
       DATA DIVISION.
       FILE SECTION.
       FD K RECORD VARYING 6 TO 10 DEPENDING ON LEN.
       01 K-REC.
          05 K-KEY PIC XX.
          05 K-SHARED.
             10 K-FIRST PIC X.
             10 PIC X.
          05 K-UNIQUE PIC XX.
          05 PIC X(4).
       FD Q RECORD VARYING 6 TO 10 DEPENDING ON LEN.
       01 Q-REC.
          05 Q-KEY PIC XX.
          05 PIC X(8).
       FD L RECORD VARYING 6 TO 10 DEPENDING ON LEN.
       01 L-REC.
          05 L-KEY PIC XX.
          05 PIC X(8).
       FD R.
       01 R-REC PIC X(4).
       FD S.
       01 S-REC PIC X(4).
       FD N.
       01 N-REC PIC X(4).
       SD WORK-FILE.
       01 WORK-REC PIC X(4).
       WORKING-STORAGE SECTION.
       01 INPUT-LINE PIC X(40).
       01 VERB PIC X(16).
       01 ARG.
          05 ARG-NUMBER PIC 99.
          05 ARG-REST PIC X(10).
       01 FS PIC XX.
       01 LEN PIC 99.
       01 RN PIC 99.
       01 SN PIC 9.
       01 SHOWN PIC X(12).
       01 ABEND-CODE PIC S9(9) COMP VALUE 999.
       PROCEDURE DIVISION.
           PERFORM FOREVER
               MOVE SPACES TO INPUT-LINE VERB ARG SHOWN FS
               ACCEPT INPUT-LINE
               IF INPUT-LINE = SPACES STOP RUN END-IF
               UNSTRING INPUT-LINE DELIMITED BY SPACE INTO VERB ARG
               MOVE FUNCTION LENGTH(FUNCTION TRIM(ARG)) TO LEN
               MOVE ARG TO K-REC Q-REC L-REC
               MOVE ARG-REST TO R-REC S-REC
               IF ARG-NUMBER NUMERIC MOVE ARG-NUMBER TO RN END-IF
               PERFORM DO-VERB
               IF FS(1:1) = "0" PERFORM SHOW END-IF
               DISPLAY FS " " FUNCTION TRIM(SHOWN)
           END-PERFORM.
       SHOW.
           EVALUATE VERB
           WHEN "read" WHEN "read-shared" WHEN "read-unique"
           WHEN "next" WHEN "previous"
               MOVE K-REC(1:LEN) TO SHOWN
           WHEN "q-next" MOVE Q-REC(1:LEN) TO SHOWN
           WHEN "l-read" MOVE L-REC(1:LEN) TO SHOWN
           WHEN "r-read" WHEN "r-next" WHEN "r-previous"
               STRING RN R-REC DELIMITED SIZE INTO SHOWN
           WHEN "s-next" WHEN "s-write"
               STRING SN S-REC DELIMITED SIZE INTO SHOWN
           END-EVALUATE.
       DO-VERB.
           EVALUATE VERB
           WHEN "input" OPEN INPUT K
           WHEN "output" OPEN OUTPUT K
           WHEN "i-o" OPEN I-O K
           WHEN "close" CLOSE K
           WHEN "close-lock" CLOSE K WITH LOCK
           WHEN "delete-file" DELETE FILE K
           WHEN "write" WRITE K-REC
           WHEN "rewrite" REWRITE K-REC
           WHEN "delete" DELETE K
           WHEN "read" READ K KEY K-KEY
           WHEN "read-shared" READ K KEY K-SHARED
           WHEN "read-unique" READ K KEY K-UNIQUE
           WHEN "next" READ K NEXT
           WHEN "previous" READ K PREVIOUS
           WHEN "start=" START K KEY = K-KEY
           WHEN "start>" START K KEY > K-KEY
           WHEN "start>=" START K KEY >= K-KEY
           WHEN "start<" START K KEY < K-KEY
           WHEN "start<=" START K KEY <= K-KEY
           WHEN "shared=" START K KEY = K-SHARED
           WHEN "shared>" START K KEY > K-SHARED
           WHEN "shared<=" START K KEY <= K-SHARED
           WHEN "prefix=" START K KEY = K-FIRST
           WHEN "prefix>" START K KEY > K-FIRST
           WHEN "first" START K FIRST
           WHEN "last" START K LAST
           WHEN "q-extend" OPEN EXTEND Q
           WHEN "q-i-o" OPEN I-O Q
           WHEN "q-close" CLOSE Q
           WHEN "q-write" WRITE Q-REC
           WHEN "q-next" READ Q
           WHEN "q-rewrite" REWRITE Q-REC
           WHEN "q-delete" DELETE Q
           WHEN "l-i-o" OPEN I-O L
           WHEN "l-close" CLOSE L
           WHEN "l-read" READ L
           WHEN "l-rewrite" REWRITE L-REC
           WHEN "l-unlock" UNLOCK L
           WHEN "r-input" OPEN INPUT R
           WHEN "r-i-o" OPEN I-O R
           WHEN "r-close" CLOSE R
           WHEN "r-write" WRITE R-REC
           WHEN "r-rewrite" REWRITE R-REC
           WHEN "r-delete" DELETE R
           WHEN "r-read" READ R
           WHEN "r-next" READ R NEXT
           WHEN "r-previous" READ R PREVIOUS
           WHEN "r-start>" START R KEY > RN
           WHEN "s-input" OPEN INPUT S
           WHEN "s-extend" OPEN EXTEND S
           WHEN "s-close" CLOSE S
           WHEN "s-write" WRITE S-REC
           WHEN "s-next" READ S
           WHEN "no-key" OPEN EXTEND N WRITE N-REC FROM ARG CLOSE N
           WHEN "sort"
               SORT WORK-FILE DESCENDING WORK-REC USING K GIVING R
           WHEN "commit" COMMIT
           WHEN "rollback" ROLLBACK
           WHEN "crash" CALL "NOWHERE"
           WHEN "abend" CALL "CEE3ABD" USING ABEND-CODE
           WHEN "stop" STOP RUN RETURNING 4
           END-EVALUATE.
