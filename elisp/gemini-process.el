;;; gemini-process.el --- Talk to the running agent  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; The agent prints text and hooks, and reads one message a line; see
;; docs/protocol.md.  The filter only queues.  A timer takes from the queue
;; for a few milliseconds at a time, so that no reply can freeze Emacs.

;;; Code:

(require 'gemini-keys)
(require 'gemini-spawn)

(defcustom gemini-arguments nil
  "Further arguments for the agent, such as (\"--model\" \"pro\").
Its --help lists them.  After a change, use \\[gemini-restart]."
  :type '(repeat string)
  :risky t
  :group 'gemini)

(defcustom gemini-guest nil
  "Another vendor's agent to work in the preview, in place of our own.
It is \"claude\", \"codex\", \"gemini\", \"opencode\", \"qwen\", a name from
the settings, or a command that speaks the Agent Client Protocol.
It is read when the agent starts; `gemini-set-model' switches later."
  :type '(choice (const :tag "None" nil) string)
  :risky t
  :group 'gemini)

(defconst gemini--slice 0.004
  "How many seconds of output to handle before the user gets a turn.")

(defconst gemini--piece 512
  "How many characters of output to handle between looks at the clock.")

(defconst gemini--hook-start "[gemini-"
  "How a hook begins.  The agent defuses any other text that does.")

(defvar-local gemini--questions nil
  "An alist of our questions to the agent, by number, and who gets each answer.")

(defun gemini--start-process (arguments commands reader)
  "Start the agent in the current buffer with ARGUMENTS, offering COMMANDS.
READER is called in this buffer with a list of what has come, each
item a string of text or (HOOK . PAYLOAD).  The last is (\"exit\" . HOW)."
  (let* ((key (gemini--api-key))
         (process-environment
          (append (unless (file-remote-p default-directory)
                    (list "TERM=eterm-color" (concat "TERMINFO=" data-directory)))
                  process-environment))
         (process (gemini--spawn `("--emacs" ,@gemini-arguments
                                   ,@(and gemini-guest
                                          (list "--model" (concat "guest/" gemini-guest)))
                                   ,@arguments)
                                 :name "gemini" :buffer (current-buffer) :coding 'utf-8-unix
                                 :filter #'gemini--enqueue :sentinel #'gemini--process-ended)))
    (process-put process 'reader reader)
    (apply #'gemini--send "hello" :protocol gemini--protocol :commands commands :findsKeys t
           (gemini--present :apiKey key :hasTranscript (> (count-lines (point-min) (point-max)) 2)))
    process))

(defun gemini--send (type &rest fields)
  "Send a message of TYPE with FIELDS to this buffer's agent, if it is running."
  (when-let* ((process (get-buffer-process (current-buffer)))
              (line (concat "[gemini-message:" (gemini--json `(:type ,type ,@fields)) "]\n")))
    (condition-case failure (process-send-string process line)
      ;; Of one that has just ended, the transcript will say more.
      (error (when (process-live-p process) (signal (car failure) (cdr failure)))))))

(defun gemini--send-question (type fields callback)
  "Send a message of TYPE with FIELDS.  CALLBACK gets its answer."
  (let ((number (1+ (or (caar gemini--questions) 0))))
    (push (cons number callback) gemini--questions)
    (apply #'gemini--send type :id number fields)))

(defun gemini--on-answer (answer)
  "Pass the agent's ANSWER to whoever asked."
  (when-let* ((callback (alist-get (plist-get answer :id) gemini--questions)))
    (setf (alist-get (plist-get answer :id) gemini--questions) nil)
    (funcall callback answer)))

(defun gemini--process-ended (process how)
  "Queue the news that PROCESS has ended, and HOW."
  (unless (process-live-p process)
    (gemini--enqueue process (format "\n%sexit:%s]\n" gemini--hook-start (string-trim how)))))

(defun gemini--enqueue (process output)
  "Queue OUTPUT of PROCESS."
  (process-put process 'incoming (cons output (process-get process 'incoming)))
  (gemini--schedule process))

(defun gemini--schedule (process)
  "See that the queue of PROCESS is handled soon."
  (unless (process-get process 'timer)
    (process-put process 'timer (run-at-time 0.002 nil #'gemini--drain process))))

(defun gemini--dequeue (process)
  "Take the oldest output of PROCESS from its queue."
  (unless (process-get process 'outgoing)
    (process-put process 'outgoing (nreverse (process-get process 'incoming)))
    (process-put process 'incoming nil))
  (let ((queue (process-get process 'outgoing)))
    (when (> (length (car queue)) gemini--piece)
      (let ((output (pop queue)))
        (dolist (start (nreverse (number-sequence 0 (1- (length output)) gemini--piece)))
          (push (substring output start (min (length output) (+ start gemini--piece))) queue))))
    (process-put process 'outgoing (cdr queue))
    (car queue)))

(defun gemini--drain (process)
  "Handle the queue of PROCESS for a moment."
  (let ((deadline (+ (float-time) gemini--slice))
        (buffer (process-buffer process))
        (output nil))
    ;; The timer stays noted meanwhile, in case the reader waits and output comes.
    (unwind-protect
        (while (and (buffer-live-p buffer) (< (float-time) deadline)
                    (setq output (gemini--dequeue process)))
          (with-current-buffer buffer
            (funcall (process-get process 'reader) (gemini--split-output process output))))
      (process-put process 'timer nil)
      (when (and (buffer-live-p buffer)
                 (or (process-get process 'outgoing) (process-get process 'incoming)))
        (gemini--schedule process)))))

(defun gemini--split-output (process output)
  "Return the text and hooks in OUTPUT of PROCESS.
A line that may yet turn out to be a hook is held back."
  (let ((text (concat (process-get process 'held) output))
        (start 0)
        (items nil))
    (process-put process 'held nil)
    (while (< start (length text))
      (let* ((newline (string-search "\n" text start))
             (line (substring text start (and newline (1+ newline))))
             (fresh (not (process-get process 'mid-line))))
        (cond ((and fresh (not newline)
                    (or (string-prefix-p gemini--hook-start line)
                        (string-prefix-p line gemini--hook-start)))
               (process-put process 'held line))
              ((and fresh (string-suffix-p "]\n" line)
                    (string-match "\\`\\[gemini-\\([a-z-]+\\):" line))
               (push (cons (match-string 1 line) (substring line (match-end 0) -2)) items))
              (t (process-put process 'mid-line (not newline))
                 (push (if (stringp (car items)) (concat (pop items) line) line) items)))
        (setq start (+ start (length line)))))
    (nreverse items)))

(provide 'gemini-process)
;;; gemini-process.el ends here
