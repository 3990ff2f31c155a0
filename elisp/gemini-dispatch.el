;;; gemini-dispatch.el --- Run what is on the allow-list  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; A command from the agent is data.  It is read without being evaluated,
;; looked up in `gemini-api-commands', and its arguments are checked against
;; their types before any function sees them.

;;; Code:

(require 'gemini-api)
(require 'gemini-diagnostics)

(defcustom gemini-api-commands
  '((open-file gemini-api-open-file "Shows the user a place."
               (path path) (line integer optional))
    (highlight gemini-api-highlight "Highlights lines for the user."
               (path path) (first-line integer) (last-line integer))
    (show-places gemini-api-show-places
                 "Gives the user a list to step through. PLACES is ((\"path\" line \"text\") ...)."
                 (title string) (places places))
    (diagnostics gemini-api-diagnostics "Checks a file, or all open ones, with Flymake."
                 (path path optional))
    (definitions gemini-api-definitions "Where a name on that line is defined."
      (path path) (line integer) (name string))
    (references gemini-api-references "Where it is used."
                (path path) (line integer) (name string))
    (outline gemini-api-outline "A file's definitions." (path path))
    (open-buffers gemini-api-open-buffers "The project's open files."))
  "All that the agent may ask of Emacs.
An entry is (NAME FUNCTION DESCRIPTION ARGUMENT...), and each
ARGUMENT is (NAME TYPE) or (NAME TYPE optional).  TYPE is `string',
`integer', `path' for a file in the project, or `places' for a list
of (PATH LINE TEXT).  FUNCTION runs in the project's folder and
returns a string for the model, which is told DESCRIPTION.

Removing an entry takes effect at once.  The model learns of a new
one when the agent next starts."
  :type '(repeat (cons symbol sexp))
  :risky t
  :group 'gemini)

(defcustom gemini-api-timeout 10
  "How many seconds a command of the agent may wait for its answer."
  :type 'number
  :group 'gemini)

(defconst gemini--command-size 32768
  "The most characters that a command may have.")

(defconst gemini--command-depth 8
  "How deeply the lists of a command may be nested.")

(defconst gemini--answer-size 20000
  "The most characters of an answer that the model is given.")

(defun gemini--describe-commands ()
  "Return `gemini-api-commands' as the agent is told it."
  (vconcat
   (mapcar (pcase-lambda (`(,name ,_function ,description . ,arguments))
             (list :name (symbol-name name) :description description
                   :args (vconcat (mapcar (pcase-lambda (`(,argument ,type ,optional))
                                            (gemini--present :name (symbol-name argument)
                                                             :type (symbol-name type)
                                                             :optional (and optional t)))
                                          arguments))))
           gemini-api-commands)))

(defun gemini--read-command (text)
  "Read TEXT, which may hold only lists, symbols, plain strings and numbers.
The check comes first, because `read' can build cycles, byte code,
and strings that run code when they are shown."
  (when (> (length text) gemini--command-size) (user-error "The command is too long"))
  (let ((depth 0) (in-string nil) (escaped nil))
    (seq-doseq (char text)
      (cond (escaped (setq escaped nil))
            (in-string (setq escaped (eq char ?\\) in-string (not (eq char ?\"))))
            ((eq char ?\") (setq in-string t))
            ((eq char ?\)) (setq depth (1- depth)))
            ((eq char ?\() (when (> (setq depth (1+ depth)) gemini--command-depth)
                             (user-error "The command is nested too deeply")))
            ((not (or (<= ?a char ?z) (<= ?A char ?Z) (<= ?0 char ?9) (memq char '(?- ?_ ?+ ?\s))))
             (user-error "The command may hold only lists, names, strings and integers")))))
  (pcase (read-from-string text)
    (`(,(and form `(,(pred symbolp) . ,_)) . ,(pred (= (length text)))) form)
    (_ (user-error "The command must be one list that begins with a name"))))

(defun gemini--check-argument (value type root)
  "Return VALUE as a function wants it, if it has TYPE.  Paths lie in ROOT."
  (pcase (list type value)
    ((or `(string ,(pred stringp)) `(integer ,(pred fixnump))) value)
    (`(path ,(pred stringp)) (gemini--project-file value root))
    (`(places ,(pred listp))
     (mapcar (lambda (place) (gemini--check-arguments place
                                                      '((path path) (line integer) (text string))
                                                      root))
             value))
    (_ (user-error "%S is not of the type %s" value type))))

(defun gemini--check-arguments (values arguments root)
  "Return VALUES checked against ARGUMENTS, with paths in ROOT."
  (unless (and (listp values)
               (<= (seq-count (lambda (argument) (not (nth 2 argument))) arguments)
                   (length values) (length arguments)))
    (user-error "The arguments are %s" (mapcar #'car arguments)))
  (seq-mapn (lambda (value argument) (gemini--check-argument value (nth 1 argument) root))
            values arguments))

(defun gemini--call-guarded (function values arguments root)
  "Call FUNCTION in ROOT with VALUES, if they fit its ARGUMENTS.
It cannot ask the user anything, and ends on a timeout or a quit.
So does the check, since a path may have to be looked up on a host."
  (when (and gemini--replies (file-remote-p root) (not (file-remote-p root nil 'connected)))
    (user-error "The connection to %s is closed" (file-remote-p root 'host)))
  (with-temp-buffer
    (setq default-directory root)
    (let ((inhibit-interaction t)
          ;; That does not stop a dialog, and a timeout in one leaves a terminal frozen.
          (use-dialog-box nil)
          (inhibit-quit nil))
      (with-timeout (gemini-api-timeout (error "There was no answer in time"))
        (apply function (gemini--check-arguments values arguments root))))))

(defun gemini--dispatch (text root)
  "Run the command TEXT for the project ROOT.
Return (t . ANSWER), or (nil . REASON) if it is refused or fails.
Return (later . REASON) if it is to be run again in a moment."
  (condition-case failure
      (pcase-let* ((`(,name . ,values) (gemini--read-command text))
                   (`(,_ ,function ,_ . ,arguments)
                    (or (assq name gemini-api-commands)
                        (user-error "%s is not in `gemini-api-commands'" name)))
                   (answer (format "%s" (or (gemini--call-guarded function values arguments root)
                                            "Done."))))
        (cons t (if (> (length answer) gemini--answer-size)
                    (concat (substring answer 0 gemini--answer-size) "\n[The rest is left out.]")
                  answer)))
    (gemini-not-yet (cons 'later (error-message-string failure)))
    (inhibited-interaction (cons nil "That would have had to ask the user something"))
    ((error quit) (cons nil (error-message-string failure)))))

(provide 'gemini-dispatch)
;;; gemini-dispatch.el ends here
